"""Random well-typed expressions, as text. Every compound one is in brackets.

The kinds are `bool`, `int`, `label`, `real` (discrete and rational) and `smooth` (any real of a hybrid
program). The first option of each choice is the simplest, so that Hypothesis shrinks towards it.
"""

import re
from typing import NamedTuple

LABELS = ('"red"', '"green"', '"blue"')
ORDERS = ("<", "<=", ">", ">=")


class ListOf(NamedTuple):
    kind: str
    length: int


class DictOf(NamedTuple):
    """Its keys are all the labels."""

    kind: str


class Function(NamedTuple):
    name: str
    kinds: tuple  # of its parameters `a` and `b`; `b` has a default
    result: str | None
    paths: int
    densities: int


class Expressions:
    def __init__(self, random, hybrid):
        self.random = random
        self.hybrid = hybrid
        self.names = {}
        self.functions = []
        self.passes = 1  # how often the code being written runs
        self.paths = 1  # a bound on the number of discrete paths so far
        self.densities = 0  # unobserved continuous draws so far
        self.most_paths = 64 if hybrid else 1000
        self.most_densities = self.one_of(2, 3, 3, 4) if hybrid else 0
        self.serial = 0

    def between(self, lo, hi):
        return self.random.randint(lo, hi)

    def one_of(self, *options):
        return options[self.between(0, len(options) - 1)]

    def rarely(self, odds):
        return self.between(1, odds) == odds

    def fresh(self, stem):
        self.serial += 1
        return f"{stem}{self.serial}"

    def afford(self, paths=1, densities=0):
        """Reserves room for a draw, if there is any: this keeps programs quick to solve."""
        paths, densities = self.paths * paths**self.passes, self.densities + densities * self.passes
        if paths > self.most_paths or densities > self.most_densities:
            return False
        self.paths, self.densities = paths, densities
        return True

    def fill(self, template, depth):
        """Replaces each `<kind>` with a new expression, and each `<a|b>` with one of its options."""
        first, *rest = template.split("<")
        parts = [first]
        for part in rest:
            hole, tail = part.split(">", 1)
            if "|" in hole:
                parts += self.one_of(*hole.split("|")), tail
            elif hole in ("bool", "int", "real", "label", "smooth"):
                parts += self.expression(hole, depth), tail
            else:
                parts += getattr(self, hole)(depth), tail
        return "".join(parts)

    def named(self, kind):
        """Names of this kind, the latest first."""
        return [name for name, known in reversed(self.names.items()) if known == kind]

    def lists(self, kind):
        return [
            name for name, known in self.names.items() if isinstance(known, ListOf) and known.kind == kind
        ]

    def constant(self, kind):
        if kind == "bool":
            return self.one_of("true", "false")
        if kind == "label":
            return self.one_of(*LABELS)
        if kind == "int":
            return self.one_of("1", "0", "2", "3", "5", "(-1)", "(-2)", "(-7)", "12")
        # The sampler computes in floats, where only dyadic constants compare exactly.
        return self.one_of("0.5", "1.5", "(-0.25)", "2.0", *(() if self.hybrid else ("0.1", "(-0.3)", "2.7")))

    def leaf(self, kind):
        names = self.named(kind)
        if names and not self.rarely(2 + 2 * len(names)):
            return self.one_of(*names)
        conversions = [form.format(name) for of, form in CONVERSIONS[kind] for name in self.named(of)]
        if conversions and not self.rarely(3):
            return self.fill(self.one_of(*conversions), 0)
        return self.constant(kind)

    def expression(self, kind, depth):
        if depth <= 0:
            return self.leaf(kind)
        form = self.between(0, 12)
        if form == 0:
            return self.leaf(kind)
        if form == 1:
            return self.draw(kind, depth - 1)
        if form == 2:
            more = f"if <bool> then <{kind}> else " * self.rarely(3)
            return self.fill(f"(if <bool> then <{kind}> else {more}<{kind}>)", depth - 1)
        if form == 3:
            items, length = self.listed(kind, depth - 1)
            shift = self.one_of("", f" - {length}")
            return items + self.fill(f"[<int> % {length}{shift}]", depth - 1)
        if form in (4, 5) and (call := self.call(kind, depth - 1)):
            return call
        if form == 6:
            return self.keyed(kind, depth - 1) + self.fill("[<label>]", depth - 1)
        templates = OPERATIONS[kind] + (HYBRID if self.hybrid else DISCRETE).get(kind, ())
        return self.fill(self.one_of(*templates), depth - 1)

    def call(self, kind, depth):
        functions = [function for function in self.functions if function.result == kind]
        if not functions or not self.afford((function := self.one_of(*functions)).paths, function.densities):
            return None
        a, b = function.kinds
        arguments = self.one_of(f"<{a}>", f"<{a}>, <{b}>", f"<{a}>, b = <{b}>", f"b = <{b}>, a = <{a}>")
        return self.fill(f"{function.name}({arguments})", depth)

    def listed(self, kind, depth):
        """A list, and its length."""
        if self.lists(kind) and not self.rarely(2):
            name = self.one_of(*self.lists(kind))
            return name, self.names[name].length
        length = self.between(1, 3)
        return self.of_length(kind, length, depth), length

    def of_length(self, kind, length, depth):
        form = self.between(0, 5 if depth > 0 else 3)
        if form < 2 and self.named(ListOf(kind, length)):
            return self.one_of(*self.named(ListOf(kind, length)))
        if form < 3:
            return "[" + ", ".join(self.expression(kind, depth) for _ in range(length)) + "]"
        if form > 3:
            return self.vector(kind, length, depth - 1)
        counter = self.fresh("i")
        item = self.repeated(kind, length, max(depth, 1), **{counter: "int"})
        source = self.one_of(f"range({length})", f"range(-1, {2 * length - 1}) if {counter} % 2 == 0")
        return f"[{item} for {counter} in {source}]"

    def repeated(self, kind, times, depth, **local):
        """The item of a comprehension."""
        names, passes = self.names, self.passes
        self.names, self.passes = names | local, passes * times
        item = self.expression(kind, depth)
        self.names, self.passes = names, passes
        return item

    def vector(self, kind, length, depth):
        """A list that is made as a whole. In its template, `$kind` is a list as long, and `$n` the length."""
        form = self.between(0, 5)
        if form == 0:
            return self.of_length(kind, length + 1, depth) + self.one_of("[1:]", "[:-1]", f"[{length}:0:-1]")
        if form == 1:
            items, size = self.listed(kind, depth)
            return f"{items}[{self.of_length('int', length, depth)} % {size}]"
        if form == 2:
            entries = self.keyed(kind, depth)
            return self.one_of(
                f"values({entries})[:{length}]", f"{entries}[{self.of_length('label', length, 0)}]"
            )
        paths, densities, template = self.one_of(*VECTOR_DRAWS[kind])
        if form > 3 or not self.afford(paths**length, densities * length):
            template = self.one_of(*VECTORS[kind])
        template = self.fill(template.replace("$n", str(length)), depth)
        copy = "[:]" * (length == 1)  # `[x] * n` and `xs + [x]` are refused, as habits from Python
        return re.sub(r"\$([a-z]+)", lambda hole: self.of_length(hole[1], length, depth) + copy, template)

    def keyed(self, kind, depth):
        """A dict."""
        form = self.between(0, 3)
        if form < 2 and self.named(DictOf(kind)):
            return self.one_of(*self.named(DictOf(kind)))
        if form < 3:
            return "{" + ", ".join(f"{label}: {self.expression(kind, depth)}" for label in LABELS) + "}"
        key = self.fresh("k")
        item = self.repeated(kind, len(LABELS), max(depth, 1), **{key: "label"})
        return f'{{{key}: {item} for {key} in ["red", "green", "red", "blue"]}}'

    def dot(self, depth):
        length = self.between(1, 3)
        return f"({self.of_length('int', length, depth)} @ {self.of_length('int', length, 0)})"

    def draw(self, kind, depth):
        if kind == "smooth":
            return self.continuous(depth) if self.afford(densities=1) else self.leaf(kind)
        size, template = self.one_of(*DRAWS[kind], *(UNBOUNDED if self.hybrid and kind == "int" else ()))
        return self.fill(template, depth) if self.afford(paths=size) else self.leaf(kind)

    def continuous(self, depth):
        return self.fill(self.one_of(*DENSITIES), depth)

    def order(self, depth):
        return self.one_of(*ORDERS)

    def relation(self, depth):
        return self.one_of(*ORDERS, "==", "!=")

    def bools(self, depth):
        return self.listed("bool", depth)[0]

    def ints(self, depth):
        return self.listed("int", depth)[0]

    def reals(self, depth):
        return self.listed("real", depth)[0]

    def smooths(self, depth):
        return self.listed("smooth", depth)[0]

    def number(self, depth):
        return self.expression("smooth" if self.hybrid else self.one_of("int", "real"), depth)

    def nonzero(self, depth):
        return self.fill(self.one_of("<2|3|(-2)|(-3)|7>", "(2 * <int> + 1)", "(abs(<int>) + 1)"), depth)

    def chance(self, depth):
        """A probability strictly between 0 and 1."""
        forms = ["<0.5|0.3|0.85|0.125|(2 / 3)>", "(if <bool> then 0.2 else 0.7)", "((<int> % 3 + 1) / 5)"]
        return self.fill(self.one_of(*forms, *(["sigmoid(<location>)"] * 2 * self.hybrid)), depth)

    def location(self, depth):
        """A number within 2 of 0."""
        forms = ("<0|1|(-0.5)>", "(<int> % 3 - 1)", "max(-2, min(<number>, 2))")
        return self.fill(self.one_of(*forms, *(["(2 * sin(<smooth>))"] * self.hybrid)), depth)

    def positive(self, depth):
        """A number from 0.5 to 2.5."""
        forms = ("<1|2|0.75>", "(if <bool> then 0.5 else 1.5)", "(0.5 + min(abs(<number>), 2))")
        return self.fill(self.one_of(*forms), depth)


# Ways to make one kind from a name of another, so that few expressions are constant.
CONVERSIONS = {
    "bool": (("int", "({} <order> <1|0|2>)"), ("label", '({} == "red")'), ("smooth", "({} <order> 0.37)")),
    "int": (("bool", "({} + <0|1|(-2)>)"), ("smooth", "(if {} <order> 0.61 then 2 else -1)")),
    "real": (("int", "({} / <2|4>)"), ("bool", "({} - 0.5)")),
    "label": (("int", '["red", "green", "blue"][{} % 3]'), ("bool", '(if {} then "red" else "blue")')),
    "smooth": (("int", "({} % 3)"), ("bool", "({} - 0.5)")),
}
OPERATIONS = {
    "bool": (
        "(not <bool>)",
        "(<bool> <and|or> <bool>)",
        "(<bool> or <bool> and not <bool>)",
        "(<bool> <==|!=> <bool>)",
        "(<int> <relation> <int>)",
        "(<int> <relation> <int> <relation> <int>)",
        "(<real> <relation> <real>)",
        "(<label> <==|!=> <label>)",
        "<any|all>(<bools>)",
    ),
    "int": (
        "(<int> <+|-> <int>)",
        "(<int> - <int> <+|-> <bool>)",
        "(<int> <+|-> <int> * <2|3|(-1)>)",
        "(<int> <//|%> <nonzero>)",
        "(-<int>)",
        "abs(<int>)",
        "<min|max>(<int>, <int>)",
        "<sum|min|max|len>(<ints>)",
        "sum(<bools>)",
        "<dot>",
        "<floor|ceil|round>(<real>)",
    ),
    "real": (
        "(<real> <+|-> <real>)",
        "(<int> / <2|4|(-2)>)",
        "(<real> * <0.5|(-1.5)|2>)",
        "(<real> <%|//> <0.75|(-2)>)",
        "abs(-<real>)",
        "<min|max>(<real>, <int>, <real>)",
        "<sum|max>(<reals>)",
    ),
    "label": ("(if <bool> then <label> else <label>)",),
    "smooth": (
        "(<smooth> <+|-> <smooth>)",
        "(<smooth> <+|-> <location>)",
        "(<smooth> * <0.5|(-1.5)|0.3> + <smooth>)",
        "(<smooth> * <location>)",
        "(<smooth> / <positive>)",
        "(-<smooth>)",
        "<abs|sin|cos|sigmoid|tanh|normal_cdf>(<smooth>)",
        "<min|max>(<smooth>, <smooth>)",
        "<min|max>(<smooth>, <0|0.5|1>)",
        "<sum|min|max|mean|logsumexp>(<smooths>)",
        "<sd|logsumexp>([<smooth>, <location>])",
        "atan2(<smooth>, <positive>)",
        "logit(<chance>)",
        "<sqrt|log|log1p|log10|lgamma>(1 + abs(<smooth>))",
        "<exp|expm1>(<location>)",
        "tan(<location> / 2)",
        "(<location> ^ 2)",
        "(if flip(<chance>) then <0|0.5|(-1)> else <smooth>)",
    ),
}
DISCRETE = {
    "int": ("(<int> * <int>)", "(-(<int> % 5 - 2) ^ <2|3>)", "(2 ^ (<int> % 3) * <int>)", "prod(<ints>)"),
    "real": (
        "(<real> * <real>)",
        "(<real> / <nonzero>)",
        "mean(<ints>)",
        "fix(max(-3, min(<real>, 3)), 6, <1|2|3>)",
    ),
}
# An odd offset keeps a boundary off the point masses, where rounding in the sampler would decide.
HYBRID = {
    "bool": (
        "(<smooth> <order> <0.37|(-0.61)|1.13>)",
        "(<smooth> <order> <smooth> + 0.013)",
        "(-0.43 <order> <smooth> <order> 0.91)",
    )
    * 3,
    "int": ("<floor|ceil|round>(<location> + 0.13)",),
}
# Each with a bound on the number of its values.
DRAWS = {
    "bool": ((2, "flip(<chance>)"), (2, "bernoulli(p = <chance>)"), (2, "flip((<int> % 3) / 2)")),
    "int": (
        (3, "uniform_int(-1, 1)"),
        (5, "uniform_int(<-3, 1|0, 4|6, 10>)"),
        (4, "uniform_int(-(<int> % 2), <int> % 3)"),
        (3, "binomial(2, <chance>)"),
        (4, "binomial(<int> % 4, <chance>)"),
        (3, "categorical(<[0.2, 0.5, 0.3]|[0.333, 0.333, 0.3335]|[0.5, 0, 0.5]>)"),
        (3, "categorical(if <bool> then [0.1, 0.1, 0.8] else [0.25, 0.75, 0])"),
        (3, "choice([<int>, -4, <int>])"),
        (3, "beta_binomial(2, <positive>, <1|2.5>)"),
        (3, "hypergeometric(5, <int> % 6, <2|4>)"),
        (3, "binomial(4, <chance>, <lo = 2|hi = 2|lo = 1, hi = 3>)"),
        (3, "poisson(<positive>, lo = <int> % 3, hi = 2)"),
        (3, "negative_binomial(<positive>, 2, hi = 2)"),
        (6, "multinomial(2, [0.2, 0.5, 0.3])[<int> % 3]"),
    ),
    "real": ((3, "choice([-0.5, 0.25, 2.5])"), (2, "choice([<real>, 1.5], [0.4, 0.6])")),
    "label": (
        (3, 'choice(["red", "green", "blue"], [0.5, 0.3, 0.2])'),
        (2, 'choice([<label>, "blue"])'),
    ),
}
UNBOUNDED = (
    (12, "poisson(<positive>)"),
    (12, "geometric(<0.6|0.75>)"),
    (12, "poisson(<positive>, lo = 1)"),
    (16, "negative_binomial(<positive>, <5|20>)"),
)
VECTORS = {
    "bool": ("($int <order> <int>)", "($real <order> $int)"),
    "int": (
        "($int <+|-> <int>)",
        "(<int> - $int <+|-> $bool)",
        "($int * $bool)",
        "($int <//|%> <nonzero>)",
        "<abs|cumsum|sort|->($int)",
        "<floor|round>($real)",
        "(transpose([$int, $int]) @ [<int>, -1])",
        "([2, <bool>] @ [$int, $int])",
    ),
    "real": ("($real <+|-> $real)", "($int / <2|(-4)>)", "<abs|cumsum|sort>($real)"),
    "label": ("(if <bool> then $label else $label)",),
    "smooth": (
        "($smooth <+|-> $smooth)",
        "(<location> + 0.5 * $smooth)",
        "<sin|sigmoid|abs|cumsum|sort|softmax>($smooth)",
    ),
}
# Each with the paths and the continuous draws that one element adds.
VECTOR_DRAWS = {
    "bool": ((2, 0, "flip(<chance>, size = $n)"), (2, 0, "flip(($int % 3 + 1) / 5)")),
    "int": (
        (3, 0, "uniform_int(-1, 1, size = $n)"),
        (3, 0, "binomial($int % 3, <chance>)"),
        (3, 0, "categorical([0.2, 0.5, 0.3], size = $n)"),
    ),
    "real": ((2, 0, "choice([-0.5, <real>], size = $n)"),),
    "label": ((2, 0, 'choice(["red", <label>], [0.3, 0.7], size = $n)'),),
    "smooth": (
        (1, 1, "normal(<location>, 1, size = $n)"),
        (1, 1, "laplace($smooth, <positive>)"),
        (1, 2, "dirichlet([2, 1, <positive> + 1])[:$n]"),
        (1, 2, "multivariate_normal([<location>, 0], [[1, 0.4], [0.4, <positive>]])[range($n) % 2]"),
    ),
}
DENSITIES = (
    "uniform(<0, 1|-1, 2|-0.3, 0.4>)",
    "normal(<location>, <positive>)",
    "normal(<smooth>, 1)",
    "normal(<location>, 1, <lo = 0|hi = 0.5|lo = -1, hi = 1.5>)",
    "uniform(-<positive>, <positive>)",
    "exponential(<positive>)",
    "exponential(<1|2>, hi = <positive>)",
    "laplace(<location>, <0.5|1>)",
    "triangular(-2.5, <location>, 3)",
    "general_gamma(<0|1|2>, <-2|0|1.5>, -1, 1)",
    "gamma(<2|3|2.5>, 1 + <positive>)",
    "chi_squared(<2|3|4>)",
    "lognormal(0, <0.25|0.4>)",
    "beta(<2|1|1.5>, 1 + <positive>)",
    "student_t(<3|5>, <location>, 1, lo = -5, hi = 5)",
    "cauchy(<location>, 1, lo = -4, hi = 3)",
    "logistic(<location>, 0.5)",
    "weibull(<2|1.5>, <positive>)",
    "half_normal(<positive>)",
    "half_cauchy(<positive>, hi = 5)",
    "inverse_gamma(<9|12>, 4 * <positive>)",
    "pareto(<positive>, <9|12>)",
    "gumbel(<location>, 0.5)",
    "flat(lo = -1, hi = <positive>)",
    "density(bump, -1, 2)",
)
