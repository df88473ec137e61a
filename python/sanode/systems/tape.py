"""The tape: equations as a list of elementary steps that Python and Julia both evaluate."""

import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

_SMOOTH = ("sin", "cos", "exp", "log", "sqrt", "tanh", "tan", "atan", "sinh", "cosh")
KINKS = ("abs", "sign", "min", "max")
# Each function's number of arguments.
FUNCTIONS = {name: 2 if name in ("min", "max") else 1 for name in (*_SMOOTH, *KINKS)}
LEAVES = ("state", "time", "literal", "pi", "parameter")
_PARTIAL = ("div", "log", "sqrt", "pow", "tan")  # undefined for some operands


def _power(base: Any, exponent: Any) -> Any:
    """NumPy takes NaN**0 and 1**NaN for 1."""
    return np.where(np.isnan(base) | np.isnan(exponent), np.nan, np.power(base, exponent))


def _exprel(x: Any) -> Any:
    """(eˣ − 1)/x, and 1 at 0."""
    return np.where(x == 0, 1.0, np.expm1(x) / x)


def _exprel_slope(x: Any) -> Any:
    """Its derivative. Near 0 the closed form cancels, and a series takes over."""
    return np.where(np.abs(x) < 0.5, _slope_series(x), (np.exp(x) - np.expm1(x) / x) / x)


def _slope_series(x: Any) -> Any:
    total = 0.0
    for term in _SLOPE_TERMS:
        total = total * x + term
    return total


_SLOPE_TERMS = [1 / (math.factorial(k) * (k + 2)) for k in reversed(range(15))]
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "square": lambda value: value * value,
    "abs": abs,
}
# The first table is fast on floats but raises outside a domain; the second gives NaN there.
ON_FLOATS = _ARITHMETIC | {name: getattr(math, name) for name in (*_SMOOTH, "pow")}
ON_ARRAYS = _ARITHMETIC | {name: getattr(np, name.replace("atan", "arctan")) for name in _SMOOTH}
ON_ARRAYS |= {"pow": _power, "sign": np.sign, "min": np.minimum, "max": np.maximum}
# Python's own min and max can drop a NaN.
ON_FLOATS["sign"] = lambda x: math.copysign(1.0, x) if abs(x) > 0 else abs(x)
ON_FLOATS["min"] = lambda a, b: a if a <= b or math.isnan(a) else b
ON_FLOATS["max"] = lambda a, b: a if a >= b or math.isnan(a) else b
# These two have no name in equations. The parser puts them in place of a removable 0/0.
ON_ARRAYS |= {"exprel": _exprel, "exprel_slope": _exprel_slope}
ON_FLOATS["exprel"] = lambda x: math.expm1(x) / x if x else 1.0
ON_FLOATS["exprel_slope"] = lambda x: (
    _slope_series(x) if abs(x) < 0.5 else (math.exp(x) - math.expm1(x) / x) / x
)

# Exact values serve only to recognise whole exponents and equal terms, so huge ones are dropped.
_MAX_EXACT_BITS = 4096


class Node(NamedTuple):
    """`a` and `b` are earlier nodes, or the index of a state, literal or parameter, or -1."""

    op: str
    a: int = -1
    b: int = -1

    @property
    def operands(self) -> tuple[int, ...]:
        return () if self.op in LEAVES else tuple(i for i in (self.a, self.b) if i >= 0)


@dataclass(frozen=True)
class Tape:
    """Literals stay decimal text, so that a proof can enclose the number that was written."""

    nodes: tuple[Node, ...]
    literals: tuple[str, ...]
    outputs: tuple[int, ...]
    period: int = -1


class TapeBuilder:
    """Appends nodes, shares repeated ones, and knows the value of those that are constant."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.constants: dict[int, float] = {}
        self.exact: dict[int, Fraction] = {}
        self._positions: dict[Node, int] = {}
        self._literals: dict[str, int] = {}

    def literal(self, text: str) -> int:
        index = self.add("literal", self._literals.setdefault(text, len(self._literals)))
        self.constants[index] = float(text)
        self.exact[index] = Fraction(text)
        return index

    def number(self, value: float) -> int:
        """The node of a finite float, which stands for its shortest decimal."""
        size = self.literal(repr(abs(float(value))).removesuffix(".0"))
        return self.add("neg", size) if value < 0 else size

    def include(self, tape: Tape, leaves: Mapping[Node, int] | None = None) -> list[int]:
        """Copy a tape in, with these nodes in place of some leaves. Gives where each node went."""
        moved: list[int] = []
        for node in tape.nodes:
            operands = [moved[i] for i in node.operands]
            if leaves and node in leaves:
                moved.append(leaves[node])
            elif node.op == "literal":
                moved.append(self.literal(tape.literals[node.a]))
            elif node.op == "pow":
                moved.append(self.power(*operands))
            else:
                moved.append(self.add(node.op, *operands) if operands else self.add(*node))
        return moved

    def add(self, op: str, a: int = -1, b: int = -1) -> int:
        node = Node(op, a, b)
        if node not in self._positions:
            self._positions[node] = len(self.nodes)
            self.nodes.append(node)
            self._fold(node, len(self.nodes) - 1)
        return self._positions[node]

    def power(self, base: int, exponent: int) -> int:
        """Whole powers become products, which hold for a negative base and at zero."""
        exact = self.exact.get(exponent)
        if exact is None or exact.denominator != 1 or abs(exact) >= 2**63:
            return self.add("pow", base, exponent)
        if exact == 0:
            return self._one_where_defined(base)
        product = base
        for bit in f"{abs(exact.numerator):b}"[1:]:
            product = self.add("square", product)
            if bit == "1":
                product = self.add("mul", product, base)
        return product if exact > 0 else self.add("div", self.literal("1"), product)

    def finish(self, outputs: Sequence[int], period: int = -1) -> Tape:
        """The tape of the nodes that the outputs and the period need."""
        texts = list(self._literals)
        moved = {-1: -1}
        nodes: list[Node] = []
        literals: list[str] = []
        for index in ancestors(self.nodes, [*outputs, period] if period >= 0 else outputs):
            node = self.nodes[index]
            if node.op == "literal":
                literals.append(texts[node.a])
                node = Node("literal", len(literals) - 1)
            elif node.operands:
                node = Node(node.op, moved[node.a], moved[node.b])
            moved[index] = len(nodes)
            nodes.append(node)
        return Tape(tuple(nodes), tuple(literals), tuple(moved[i] for i in outputs), moved[period])

    def _one_where_defined(self, base: int) -> int:
        """Dropping the base of log(x)**0 would give the field a domain that it does not have."""
        one = self.literal("1")
        if not any(self.nodes[i].op in _PARTIAL for i in ancestors(self.nodes, [base])):
            return one
        return self.add("add", one, self.add("mul", self.literal("0"), base))

    def _fold(self, node: Node, index: int) -> None:
        operands = node.operands
        if node.op == "pi":
            self.constants[index] = math.pi
        if not operands or not all(i in self.constants for i in operands):
            return
        try:
            self.constants[index] = ON_FLOATS[node.op](*(self.constants[i] for i in operands))
            if node.op in _ARITHMETIC and all(i in self.exact for i in operands):
                exact = _ARITHMETIC[node.op](*(self.exact[i] for i in operands))
                if max(part.bit_length() for part in exact.as_integer_ratio()) <= _MAX_EXACT_BITS:
                    self.exact[index] = exact
        except (ArithmeticError, ValueError):
            self.constants[index] = math.nan


def with_values(tape: Tape, values: Iterable[float]) -> Tape:
    """The tape with the literal of `values[k]` in place of each parameter k."""
    builder = TapeBuilder()
    leaves = {Node("parameter", k): builder.number(value) for k, value in enumerate(values)}
    moved = builder.include(tape, leaves)
    period = moved[tape.period] if tape.period >= 0 else -1
    return builder.finish([moved[i] for i in tape.outputs], period)


def ancestors(nodes: Sequence[Node], roots: Sequence[int]) -> list[int]:
    """The roots and every node that they depend on, in evaluation order."""
    found = set(roots)
    pending = list(found)
    while pending:
        fresh = set(nodes[pending.pop()].operands) - found
        found |= fresh
        pending.extend(fresh)
    return sorted(found)
