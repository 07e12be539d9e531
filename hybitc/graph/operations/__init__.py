"""The operations of the graph. Each is one object that states all its rules: see `Operation`."""

from hybitc.graph.operations.arithmetic import ABS, ADD, DIV, FLOOR, FLOORDIV, MOD, MUL, NEG, POW, SUB, WIDEN
from hybitc.graph.operations.choices import MAX, MIN, PICK, SELECT
from hybitc.graph.operations.data import CONST, EVERY, Dot, Row, Table
from hybitc.graph.operations.functions import (
    ATAN2,
    COS,
    EXP,
    EXPM1,
    LGAMMA,
    LOG,
    LOG1P,
    LOGSUM,
    NORMAL_CDF,
    SIGMOID,
    SIN,
    SQRT,
    TAN,
    TANH,
    Function,
)
from hybitc.graph.operations.logic import AND, EQ, LE, LT, NOT, OR

__all__ = [
    "ABS", "ADD", "AND", "ATAN2", "CONST", "COS", "DIV", "EQ", "EVERY", "EXP", "EXPM1", "FLOOR", "FLOORDIV",
    "LE", "LGAMMA", "LOG", "LOG1P", "LOGSUM", "LT", "MAX", "MIN", "MOD", "MUL", "NEG", "NORMAL_CDF", "NOT",
    "OR", "PICK", "POW", "SELECT", "SIGMOID", "SIN", "SQRT", "SUB", "TAN", "TANH", "WIDEN",
    "Dot", "Function", "Row", "Table",
]  # fmt: skip

COMPARISONS = frozenset({LT, LE, EQ})
DECISIONS = COMPARISONS | {FLOOR, FLOORDIV, MOD}  # these jump where their arguments do not
FORKS = frozenset({SELECT, PICK})  # the first argument chooses among the others
BRANCHING = FORKS | {MIN, MAX, ABS}


# A model calls each of these by its name, on a number or on each number of a list.
OF_ONE_NUMBER = {
    op.name: op for op in (ABS, FLOOR, SQRT, EXP, EXPM1, LOG, LOG1P, LGAMMA, SIN, COS, TAN, TANH, SIGMOID)
}
