import subprocess
import sys

import pytest

from hybitc.bdd.backends import open_manager
from hybitc.core.bits import FALSE, TRUE
from hybitc.core.terms import Observe, Program
from hybitc.count.bdds.plain import count_plain
from hybitc.diagnostics.errors import HybitError
from tests.core.reference import NEEDS_CUDD, each_backend, exponential


def python(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


@each_backend
def test_a_function_and_its_complement_are_read_as_different_nodes(backend):
    manager = open_manager(backend, 2)
    manager.variable(2, 0)
    manager.variable(3, 1)
    manager.ite(4, 2, 3, FALSE)
    manager.ite(5, 4, FALSE, TRUE)
    diagram = manager.read([4, 5])

    def value(node, *bits):
        while node > TRUE:
            node = (diagram.high if bits[diagram.level[node]] else diagram.low)[node]
        return node

    tables = [[value(root, a, b) for a in (0, 1) for b in (0, 1)] for root in diagram.roots]
    assert tables == [[0, 0, 0, 1], [1, 1, 1, 0]]


@each_backend
def test_running_out_of_memory_is_a_quiet_limit(backend, capfd):
    program = Program()
    product = program.circuit(1 << 48, "multiply", (exponential(program, 24), exponential(program, 24)))
    program.terms.append(Observe(program.circuit(2, "equal", (product,), (-(3**29), 1)), None))
    with pytest.raises(HybitError, match="BDD of this model does not fit") as caught:
        count_plain(program, backend, 16 << 20)
    assert caught.value.kind == "limit"
    assert capfd.readouterr() == ("", "")


@each_backend
def test_managers_in_cycles_shut_down_quietly(backend):
    python(f"""
import gc
from hybitc.bdd.backends import open_manager
for _ in range(3):
    gc.collect()
    manager = open_manager({backend!r}, 2)
    manager.variable(2, 0); manager.variable(3, 1); manager.ite(4, 2, 3, 0)
    manager.cycle = manager
""")


@NEEDS_CUDD
def test_cudd_loads_without_networkx_and_leaves_it_usable():
    python("""
import sys
from hybitc.bdd.backends import default_backend
assert default_backend() == "cudd" and "networkx" not in sys.modules
import dd.bdd, networkx
bdd = dd.bdd.BDD()
bdd.declare("x")
assert isinstance(dd.bdd.to_nx(bdd, [bdd.var("x")]), networkx.MultiDiGraph)
""")


def test_without_dd_the_default_is_oxidd_and_cudd_is_a_usage_error():
    printed = python("""
import sys
sys.modules["dd"] = None
from hybitc.bdd.backends import default_backend, open_manager
try:
    open_manager("cudd", 1)
except Exception as error:
    print(default_backend(), error.kind, error.message)
""")
    assert printed == "oxidd usage the cudd back end is not installed\n"


@each_backend
def test_a_deep_bdd_does_not_overflow_a_small_stack(backend):
    printed = python(f"""
import threading
from hybitc.bdd.compile import build
from hybitc.core.bits import BitProgram, Coin
from hybitc.core.circuits import Circuits

def main():
    program = BitProgram(1 << 30)
    flips = [program.flip(Coin(0.0, 0.0, None)) for _ in range(8_000)]
    roots = [Circuits(program).any(flips)]
    print(build(program, flips, roots, {backend!r}).read(roots).size)

threading.stack_size(1 << 19)
threading.Thread(target=main).start()
""")
    assert printed == "8000\n"
