"""What the fuzzers run: any bytes must give a value or a located error, and nothing else."""

import math
from collections.abc import Callable
from typing import NamedTuple

from hybitc.diagnostics.errors import HybitError
from hybitc.frontend.data.assignments import parse_setting
from hybitc.frontend.data.files import offer_file
from hybitc.frontend.data.offers import Reading
from hybitc.frontend.data.values import Missing
from hybitc.frontend.syntax.parser import parse
from hybitc.frontend.syntax.source import source_from_bytes
from hybitc.frontend.typecheck.checker import check

DECLARED = ("x", "y", "air_flow")


class Target(NamedTuple):
    """`seeds` are good inputs, `words` are worth inserting, and errors must name `file` if there is one."""

    read: Callable[[bytes], None]
    file: str | None
    seeds: list[str]
    words: list[str]

    def run(self, content):
        """Whether `content` is accepted."""
        try:
            self.read(content)
        except HybitError as error:
            assert error.kind != "internal"
            assert self.file in (None, error.file), error
            assert str(error).replace("\n", "").isprintable()
            return False
        return True


def read_model(content):
    check(parse(source_from_bytes(content, "m.hyb")), None)


def file_reader(file):
    def read(content):
        for name, offer in offer_file(content, file, DECLARED).offers.items():
            for as_labels in (False, True):
                check_value(offer.read(Reading(name, as_labels)))

    return read


def read_setting(content):
    check_value(parse_setting(content.decode(errors="surrogateescape"))[1])


def check_value(value):
    """A value is finite, and all that is not missing in it has one type."""
    types, pending = set(), [value]
    while pending:
        item = pending.pop()
        if isinstance(item, list):
            pending += item
        elif not isinstance(item, Missing):
            types.add(type(item))
            assert not isinstance(item, float) or math.isfinite(item)
    assert len(types) <= 1
    assert types <= {bool, int, float, str}


MODELS = [
    "data ys\ndata n = 3\nμ ~ normal(0, 1, lo = -2)\n"
    "for y in ys { y ~ normal(μ, 1e-1) }\nreturn μ, b = 0 < μ < n",
    "fun f(a, b = 1) {\n  if a > 0 { return f(a - 1) } else if flip(.5) { observe(true) }\n"
    "  return b\n}\nreturn f(2)",
    "t = [[0.5, 0.5], [1, 0]]; i ~ categorical(t[0])\n"
    's = if i == 1 and not false then "a" else "b"\nreturn joint(s, i)',
    "xs = [k ^ 2 // 3 for k in range(4) if k % 2 != 0] # odd\n"
    "xs[0] = 1\na, b = (sum(xs), 2)\nfactor(-a)\nreturn xs",
    'data site: label from "Site"\ndata y\nd = {s: flat(lo = 0) for s in site}\n'
    "y ~ normal(d[site] + [[1, 2]] @ normal(0, 1, size = 2), 1)\nreturn d, y[1:-1]",
    'n = 0\nd = {"a": [1, 2]}\nwhile flip(0.5) { n += d["a"][n % 2] }\nreturn n, keys(d)',
]
MODEL_WORDS = """data fun return for in if then else and or not true false
    ( ) [ ] { } , ; = ~ == <= + - * // ^ : " # [] 1e999 elif <- ** \u2212 \u201c
    zip( enumerate( len( max( choice( density( fix( uniform( observe( pi bits=
    while from label += @ size= values( transpose( dirichlet( sort("""
TABLES = [
    "x,y,Air Flow\n1,0.5,yes\n2,NA,no\n3,-1e3,TRUE\n",
    'Title;;\n\nx;y;z\n"1";1.234,5;"a ""b"""\n2;0,25;é\n',
    "x\ty\nrain\t1.234\nsun\t5\n",
    "y\n1,5\n\n2\n",
    '"x" "y"\n"1" 2 0.5\n"2" 4 NA\n',
]
TABLE_WORDS = """, ; | " . x y NA inf 1e999 1,234 1.234 Total sep=; # true \u2212 \u00a0"""
OBJECTS = [
    '{"x": 3, "y": [[1, 2.5], [null, "NaN"]], "z": {"a": true}}',
    '{"x": ["a", "\\u00e9"],\n"y": [true, 2]}',
    '[{"x": 1, "y": "2"}, {"x": 3}]',
    '{"x": {"0": 1}, "y": {"0": 2}}',
]
DUMPS = [
    'x <- structure(c(1, 2.5, NA, 4), dim = c(2, 2))\n"y" <- 1:3\n',
    'y <- structure(1:2, levels = c("a", "b"))',
]
DUMP_WORDS = """<- = c( ( ) , : " 1L NA Inf integer(0) structure( # x y"""
JSON_WORDS = """{ } [ ] , : " "x" "y" null NaN Infinity "Inf" true 1e999 \\ud800 []"""
SETTINGS = ["n=1_000", "p=-.5e-3", "sky=rain", 'y=[[1, 2.5], ["NA"]]', 'a="b"']

TARGETS = {
    "model": Target(read_model, "m.hyb", MODELS, [*MODEL_WORDS.split(), "\n"]),
    "csv": Target(file_reader("d.csv"), "d.csv", TABLES, [*TABLE_WORDS.split(), "\n", "\t", "\r"]),
    "json": Target(file_reader("d.json"), "d.json", OBJECTS, JSON_WORDS.split()),
    "dump": Target(file_reader("d.R"), "d.R", DUMPS, DUMP_WORDS.split()),
    "set": Target(read_setting, None, SETTINGS, ["=", "'", *JSON_WORDS.split()]),
}
