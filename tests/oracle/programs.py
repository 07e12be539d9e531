"""Random well-typed programs over the whole language, mostly free of faults and impossible evidence."""

import json
from contextlib import contextmanager
from typing import NamedTuple

from hypothesis import strategies

from tests.oracle.expressions import DictOf, Expressions, Function, ListOf

COLUMNS = ("xs", "ys")  # the order of their rows does not matter
BUMP = "fun bump(x) { return 1 + x * x }"
RECURSION = """fun count_heads(a, b = 2) {
  if b <= 0 { return a }
  return flip(0.25) + count_heads(a, b - 1)
}"""
RANDOM_RECURSION = """fun retry(a, b = 1) {
  if flip(0.8) { return a }
  return retry(a + b % 2, b + 1)
}"""
# Each with the number of paths that it adds.
OBSERVATIONS = (
    (1, "observe(flip(<chance>))"),
    (2, "observe(<bool> or flip(0.25))"),
    (1, "observe(binomial(3, <chance>), <0|1|3>)"),
    (1, "observe(poisson(<positive>), <0|2|3>)"),
    (1, "observe(geometric(<chance>), <0|2>)"),
    (3, "observe(<int> % 2 + uniform_int(-1, 1) == <0|1>)"),
    (1, 'observe(if <bool> then choice(["red", "blue"]) else "red", "red")'),
    (1, "observe(flip(<chance>), <bool>)"),
    (1, "factor(<location> / <2|(-3)>)"),
    (1, "observe(negative_binomial(<positive>, <positive>), <0|3>)"),
    (1, "observe(beta_binomial(3, <positive>, <positive>), <0|2>)"),
    (1, "observe(hypergeometric(7, 2 + <int> % 4, 3), <1|2>)"),
    (1, "observe(poisson(<positive>, lo = 1), <1|3>)"),
    (1, "observe(flip([<chance>, <chance>]), [true, <bool>])"),
    (1, "observe(multinomial(3, if <bool> then [0.2, 0.5, 0.3] else [0.5, 0.25, 0.25]), [1, 0, 2])"),
)
DENSITY_OBSERVATIONS = (
    (1, "observe(normal(<smooth>, <1|2>), <0.3|(-1)|1.7>)"),
    (1, "observe(<normal|laplace|cauchy|logistic>(<location>, <positive>), <0.3|(-1)>)"),
    (1, "observe(exponential(<positive>) == <0.4|1.3>)"),
    (1, "observe(<smooth> <+|-> normal(0, 1.5), 0.7)"),
    (1, "observe(<positive> * student_t(4, 0, 1), <0.6|(-1.1)>)"),
    (1, "observe(normal(<location>, 1, lo = -1), 0.2)"),
    (1, "observe(uniform(-3, 1 + <positive>), 0.9)"),
    (1, "observe(if <bool> then normal(<location>, 1) else gamma(2, <positive>), 0.8)"),
    (1, "observe(<half_normal|half_cauchy>(<positive>), 0.6)"),
    (1, "observe(<inverse_gamma|pareto|gumbel>(<positive>, <positive>), 2.7)"),
    (1, "observe(normal([<location>, <location>], <positive>), [0.4, -0.2])"),
    (1, "observe(dirichlet([<positive>, 2, <positive>]), [0.25, 0.5, 0.25])"),
    (1, "observe(multivariate_normal([<location>, 0], [[<positive>, 0.5], [0.5, 1]]), [0.3, -0.6])"),
)
# Only queries use these values, so that no observation depends on what a faulty operation gives.
FAULTS = (
    "<int> <//|%|/> <int>",
    "[4, 7, 9][<int>]",
    "flip(<int> / 2)",
    "uniform_int(0, <int> % 5 - 1)",
    "categorical([0.5, (<int> % 3) / 2])",
    '{"red": 1, "blue": 2}[<label>]',
    "6 // [<int>, <int>]",
    "binomial(<int> % 3, 0.5, lo = 1)",
    "if <bool> then 6 // <int> else 0",
)
UPDATES = {
    "int": ("<+|->= <int>", "+= <bool>", "*= <2|(-1)>"),
    "real": ("<+|->= <real>", "<*|/>= <2|(-0.5)>"),
    "smooth": ("<+|->= <smooth>", "<*|/>= <positive>"),
}


class Case(NamedTuple):
    text: str
    data: dict

    def __repr__(self):
        return self.text + (f"# data: {json.dumps(self.data)}\n" if self.data else "")


class Writer(Expressions):
    def __init__(self, random, hybrid):
        super().__init__(random, hybrid)
        self.data = {}
        self.fixed = set()  # names that are never rebound

    def kind(self):
        return self.one_of("int", "bool", "int", "real", "label", *["smooth"] * 5 * self.hybrid)

    @contextmanager
    def scope(self, passes=1, **kinds):
        names, outer = self.names, self.passes
        self.names, self.passes = names | kinds, outer * passes
        self.fixed.update(kinds)
        yield
        self.names, self.passes = names, outer

    def program(self, unbounded):
        lines = self.first_draws()
        if unbounded:
            self.paths *= 16
            lines += self.unbounded_loop()
        for _ in range(self.between(0, 2)):
            lines += self.function()
        for _ in range(self.between(1, 3 if self.hybrid else 5)):
            lines += self.statement(2)
        if self.rarely(3):
            lines += self.data_loop()
        if self.hybrid and self.rarely(10) and self.afford(paths=2):
            lines.append(self.fill("observe(if flip(<chance>) then 0.5 else normal(<smooth>, 1), 0.5)", 0))
        queries = [f"q{place} = {self.query()}" for place in range(self.between(1, 3))]
        if not self.hybrid and self.rarely(10):
            template = self.one_of(*FAULTS)
            lines.append("risky = " + self.fill(template, 0))
            lines += self.observation()
            queries.append("risky")
        text = "\n".join([*lines, "return " + ", ".join(queries), ""])
        return Case(f"{BUMP}\n" * ("bump" in text) + text, self.data)

    def first_draws(self):
        lines = []
        for kind in ("smooth" if self.hybrid else "int", *(self.kind() for _ in range(self.between(1, 2)))):
            lines.append(self.binding(kind, "~", self.draw(kind, 0)))
        if self.rarely(4):
            lines.append("data k = 2")
            self.names["k"] = "int"
            self.data.update(self.one_of({}, {"k": -3}))
        return lines

    def binding(self, kind, sign, value):
        name = self.fresh(self.one_of("v", "v", "θ"))
        self.names[name] = kind
        return f"{name} {sign} {value}"

    def function(self):
        if self.rarely(6) and not any(function.name == "count_heads" for function in self.functions):
            # `b` must be known at compile time, so it is never random: see `recursion_depth`.
            self.functions.append(Function("count_heads", ("int", "recursion_depth"), "int", 4, 0))
            return RECURSION.splitlines()
        if (
            self.hybrid
            and self.rarely(8)
            and not any(function.name == "retry" for function in self.functions)
        ):
            self.functions.append(Function("retry", ("int", "int"), "int", 12, 0))
            return RANDOM_RECURSION.splitlines()
        name, a, b, result = (
            self.fresh("f"),
            self.kind(),
            self.kind(),
            self.one_of(self.kind(), self.kind(), None),
        )
        self.fixed.update(self.names)  # the function sees them
        spent, limits = (self.paths, self.densities), (self.most_paths, self.most_densities)
        self.paths, self.densities, self.most_paths, self.most_densities = 1, 0, 6, min(1, limits[1])
        with self.scope(a=a, b=b):
            body = self.block(1, self.between(0, 1))
            if result:
                body += self.returns(result, self.between(0, 2))
            else:
                body += self.observation()
        self.functions.append(Function(name, (a, b), result, self.paths, self.densities))
        (self.paths, self.densities), (self.most_paths, self.most_densities) = spent, limits
        return [f"fun {name}(a, b = {self.constant(b)}) {{", *_indent(body), "}"]

    def recursion_depth(self, depth):
        return self.one_of("0", "1", "2")

    def returns(self, kind, depth):
        if not depth:
            return [f"return {self.expression(kind, 1)}"]
        condition = self.expression("bool", 1)
        with self.scope():
            early = self.block(0, self.between(0, 1)) + self.returns(kind, depth - 1)
        late = self.block(0, self.between(0, 1)) + self.returns(kind, depth - 1)
        if self.rarely(3):
            return [f"if {condition} {{", *_indent(early), "} else {", *_indent(late), "}"]
        return [f"if {condition} {{", *_indent(early), "}", *late]

    def block(self, depth, length):
        return [line for _ in range(length) for line in self.statement(depth)]

    def statement(self, depth):
        simple = (
            self.assignment,
            self.observation,
            self.rebinding,
            self.rebinding,
            self.unpacking,
            self.new_list,
            self.update,
        )
        compound = (self.branches, self.branches, self.loop, self.while_loop) if depth else ()
        form = self.between(0, len(simple) + len(compound) - 1)
        return simple[form]() if form < len(simple) else compound[form - len(simple)](depth - 1)

    def assignment(self):
        kind = self.kind()
        if self.rarely(3):
            return [self.binding(kind, "=", self.draw(kind, 1))]
        return [self.binding(kind, "=", self.expression(kind, 2))]

    def target(self):
        """A name or an element that may be rebound, and its kind."""
        names = [name for name in reversed(self.names) if name not in self.fixed]
        if not names:
            return None, None
        kind = self.names[name := self.one_of(*names)]
        if isinstance(kind, ListOf):
            place = self.one_of(str(self.between(-kind.length, kind.length - 1)), f"<int> % {kind.length}")
            return name + self.fill(f"[{place}]", 0), kind.kind
        return (name + self.fill("[<label>]", 0), kind.kind) if isinstance(kind, DictOf) else (name, kind)

    def rebinding(self):
        target, kind = self.target()
        return [f"{target} = {self.expression(kind, 1)}"] if target else self.assignment()

    def update(self):
        target, kind = self.target()
        if kind not in UPDATES:
            return self.assignment()
        return [f"{target} {self.fill(self.one_of(*UPDATES[kind]), 1)}"]

    def unpacking(self):
        kinds = self.kind(), self.kind()
        pair = f"(<{kinds[0]}>, <{kinds[1]}>)"
        value = self.fill(self.one_of(pair, f"if <bool> then {pair} else {pair}"), self.between(0, 1))
        names = self.fresh("v"), self.fresh("v")
        self.names.update(zip(names, kinds, strict=True))
        return [f"{', '.join(names)} = {value}"]

    def new_list(self):
        kind = self.kind()
        if self.rarely(4):
            return [self.binding(DictOf(kind), "=", self.keyed(kind, 1))]
        items, length = self.listed(kind, 1)
        return [self.binding(ListOf(kind, length), "=", items)]

    def observation(self):
        if self.rarely(2) and (call := self.call(None, 0)):
            return [call]
        if self.rarely(10):
            return [self.fill("observe(<bool>)", 1)]  # it may be impossible
        paths, template = self.one_of(*OBSERVATIONS, *DENSITY_OBSERVATIONS * 2 * self.hybrid)
        return [self.fill(template if self.afford(paths) else OBSERVATIONS[0][1], self.between(0, 1))]

    def branches(self, depth):
        heads = ["if <bool> {", *["} else if <bool> {"] * self.rarely(3), *["} else {"] * self.between(0, 1)]
        shared, kind = (self.fresh("v"), self.kind()) if heads[-1] == "} else {" else (None, None)
        lines = []
        for head in heads:
            lines.append(self.fill(head, 1))
            with self.scope():
                body = self.block(depth, self.between(1, 2))
                lines += _indent(body + ([f"{shared} = {self.expression(kind, 1)}"] if shared else []))
        if shared:
            self.names[shared] = kind
        return [*lines, "}"]

    def loop(self, depth):
        place, item = self.fresh("i"), self.fresh("e")
        items, length = self.listed(kind := self.kind(), 0)
        head, kinds = self.one_of(
            (f"{place} in range({length})", {place: "int"}),
            (f"{item} in {items}", {item: kind}),
            (f"{place}, {item} in enumerate({items})", {place: "int", item: kind}),
            (f"{item}, {place} in zip({items}, range({length}, 0, -1))", {place: "int", item: kind}),
        )
        with self.scope(length, **kinds):
            return [f"for {head} {{", *_indent(self.block(depth, self.between(1, 2))), "}"]

    def while_loop(self, depth):
        if self.hybrid and self.rarely(2) and self.afford(paths=12):
            return self.unbounded_loop()
        count = self.fresh("n")
        with self.scope(2, **{count: "int"}):
            test = self.one_of(f"{count} < 2 and ", f"{count} < 2 and not ") + self.expression("bool", 1)
            if self.rarely(3):
                test = f"{count} < {self.expression('int', 0)} % 3"
            body = self.block(depth, self.between(0, 2))
        self.names[count] = "int"
        return [f"{count} = 0", f"while {test} {{", *_indent([*body, f"{count} += 1"]), "}"]

    def unbounded_loop(self):
        """Enumeration follows every pass, so there the loop is short and its body draws nothing."""
        count, state = self.fresh("n"), self.fresh("v")
        lines = [f"{count} = 0", self.fill(f"{state} = <int> % 3", 0)]
        self.names.update({count: "int", state: "int"})
        chance = (
            self.one_of("0.3", "0.5", "<chance> / 2") if self.hybrid else self.one_of("0.1", "<chance> / 8")
        )
        test = self.fill(f"flip({chance})" + self.one_of("", " and <bool>", f" and {state} != 1"), 0)
        steps = ("<int>", "<bool>", *["uniform_int(0, 1)", "flip(0.3)"] * self.hybrid)
        body = [
            f"{state} = ({state} + {self.one_of(*steps)}) % 3",
            *self.one_of([], [], [f"observe(flip(({state} + 1) / 4))"], [f"factor(-{state} / 2)"]),
            *self.one_of([f"{count} += 1"], [f"{count} += {state}"], []),
        ]
        return [*lines, f"while {test} {{", *_indent(self.fill(line, 0) for line in body), "}"]

    def data_loop(self):
        rows = range(self.between(2, 4))
        values = (0.3, -1.2, 0.85, 2) if self.hybrid else (0, 1, 2, 2)
        self.data["xs"] = [self.between(-1, 2) for _ in rows]
        self.data["ys"] = [None if row and self.rarely(8) else self.one_of(*values) for row in rows]
        if self.hybrid:
            laws = ("normal(<smooth> * x / 2, 1.5)", "laplace(<location> + x, <positive>)")
        else:
            laws = ("binomial(2 + x % 2, <chance>)", "poisson(<positive> + abs(x))")
        if self.rarely(3):
            law = self.one_of(*laws).replace(" x", " xs").replace("(x)", "(xs)")
            return ["data xs", "data ys", f"ys ~ {self.fill(law, 0)}"]
        with self.scope(len(rows), x="int"):
            law = self.fill(self.one_of(*laws), 0)
        body = self.one_of(f"y ~ {law}", f"observe({law}, y)")
        return ["data xs", "data ys", "for x, y in zip(xs, ys) {", f"  {body}", "}"]

    def query(self):
        form = self.between(0, 7)
        if form < 2 and self.hybrid:
            return self.one_of(*self.named("smooth"))
        if form < 4:  # a late name depends on most of the program
            return self.one_of(*list(reversed(self.names))[:3])
        if form == 4:
            return self.fill("joint(" + self.one_of("<bool>, <int>", "<label>, <bool>, <bool>") + ")", 1)
        if form == 5 and not self.hybrid:
            return self.fill("<exp|sin|cos|sigmoid>(<location>) + <sqrt|log>(<positive>)", 0)
        return self.expression(self.kind(), 2)


def _indent(lines):
    return [f"  {line}" for line in lines]


def generate(random, hybrid, unbounded=False):
    """With `unbounded`, it has a loop with no bound on its passes. Any hybrid program may have one."""
    return Writer(random, hybrid).program(unbounded)


def programs(hybrid, unbounded=False):
    """A Hypothesis strategy. Long runs call `generate` with a plain `random.Random`, which is far cheaper."""
    return strategies.randoms(use_true_random=False).map(lambda random: generate(random, hybrid, unbounded))
