"""The model graph: scalar expressions over draws, and what is observed and asked of them."""

from __future__ import annotations

from fractions import Fraction
from math import inf
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

from hybitc.diagnostics.errors import Span

if TYPE_CHECKING:
    from hybitc.families.family import Family
    from hybitc.graph.builder import Graph

Number: TypeAlias = int | Fraction | float
ScalarType: TypeAlias = Literal["bool", "int", "real", "label"]


class Node:
    """One scalar. Equal expressions are one node, and `id` rises from arguments to their users.

    A bool is 0 or 1 and a label is its place in `Graph.labels`. Every operation is total: outside its
    domain it gives 0, and a `Check` reports the fault.

    | op | args | payload |
    | --- | --- | --- |
    | const | | the number |
    | draw | the family's parameters, then `lo` and `hi` if it is truncated | a `Draw` |
    | add sub mul div floordiv mod pow min max lt le eq and or | a, b | |
    | neg abs floor sqrt exp log sin cos sigmoid not | a | |
    | expm1 log1p | a; `hybitc.graph.stable` makes these and the next | |
    | logsum | a, b, for log(exp(a) + exp(b)) | |
    | widen | a, whose value it has, as a wider type | |
    | select | condition, then, else | |
    | pick | index, option 0, option 1, ... | |
    | table | one index for each axis | an array of constants |
    | apply | any | an `Applied`: an array function that the rewriting stage supplies |

    `lo` and `hi` bound the value. `smooth` says that it may vary continuously with a continuous draw;
    `atomless` that no single value has positive probability; `positive` that it is almost surely above 0.
    An argument may have a narrower type than its user, so only queries need `widen`.

    `newest` is the id of the last continuous draw that the value varies with, and `pivot` that of a draw
    such that it is atomless given all earlier ones. Each is -1 where there is none.
    """

    __slots__ = (
        "id", "op", "args", "type", "payload", "lo", "hi", "smooth", "atomless", "positive", "newest", "pivot"
    )  # fmt: skip

    def __init__(self, id: int, op: str, args: tuple[Node, ...], type: ScalarType, payload: Any) -> None:
        self.id = id
        self.op = op
        self.args = args
        self.type = type
        self.payload = payload
        self.lo: Number = -inf
        self.hi: Number = inf
        self.smooth = False
        self.atomless = False
        self.positive = False
        self.newest = -1
        self.pivot = -1

    def __repr__(self) -> str:
        return str(self.payload) if self.op == "const" else f"{self.op}#{self.id}"


class Pins(NamedTuple):
    """A draw's own `bits=`, `pieces=` and `piece=`."""

    bits: int | None = None
    pieces: int | None = None
    piece: Literal["linear", "exponential"] | None = None


class Draw(NamedTuple):
    """What a draw node is. Draws are made whether or not their branch is taken, and never merged."""

    family: Family
    name: str  # for messages: the variable that it is bound to, or else its source text
    span: Span
    truncated: bool = False  # a missing end is an infinite constant
    pins: Pins = Pins()


class Applied(NamedTuple):
    """The payload of `apply`: `getattr(owner, method)(*arrays)`, a float array within `lo` and `hi`."""

    owner: Any
    method: str
    lo: float = float("-inf")
    hi: float = float("inf")


class Condition(NamedTuple):
    """Where `guard` holds, so must `holds`."""

    guard: Node
    holds: Node
    span: Span


class Match(NamedTuple):
    """Where `guard` holds, `subject` has the value `value`: by mass, or by density where it is continuous."""

    guard: Node
    subject: Node
    value: Node
    span: Span


class Factor(NamedTuple):
    """Where `guard` holds, the weight is multiplied by exp(`log_weight`)."""

    guard: Node
    log_weight: Node
    span: Span


Observation: TypeAlias = Condition | Match | Factor


class Check(NamedTuple):
    """It is an error if `fault`, which includes its path's guard, has positive posterior probability."""

    fault: Node
    message: str
    span: Span
    hint: str | None = None


class Tie(NamedTuple):
    """A check that was dropped, since `a` = `b` has probability 0 until an observation fixes one of them.

    The fault of `check` is only its path's guard.
    """

    a: Node
    b: Node
    check: Check


class Query(NamedTuple):
    """One marginal, or with `joint` one table over several nodes."""

    name: str
    nodes: tuple[Node, ...]
    span: Span
    joint: bool = False
    group: str | None = None  # `theta`, for the element `theta[3]` of a list
    parts: tuple[str, ...] = ()  # the names of the nodes of a joint query


class Model(NamedTuple):
    graph: Graph
    observations: list[Observation]  # in program order
    checks: list[Check]
    queries: list[Query]
    ties: tuple[Tie, ...] = ()
