"""A term of a law, and a set of them as a field."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, reduce

import numpy as np

from sanode.checks import Array
from sanode.fields.terms import Terms, shifted
from sanode.fitting.frame import Frame
from sanode.systems.evaluation import Evaluator
from sanode.systems.parser import parse
from sanode.systems.tape import TapeBuilder

# A variable whose zero is further than this many standard deviations away has its own origin.
_FARTHEST_ZERO = 100.0


@dataclass(frozen=True)
class Shape:
    """A function of the arguments x and y, with the constants a, which keeps its sign, and b."""

    text: str
    variables: tuple[int, ...]
    constants: tuple[float, ...] = ()
    largest: float = math.inf
    """The most that a positive a may be."""

    def __call__(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            given = points[:, [self.variables[0], self.variables[-1]]]
            return _evaluator(self.text)(0.0, given, self.constants)[:, 0]

    def with_constants(self, constants: Sequence[float] | Array) -> "Shape":
        return replace(self, constants=tuple(map(float, constants)))

    @property
    def bounds(self) -> list[tuple[float, float]]:
        scale = [
            (a / 1e6, self.largest) if a > 0 else (-math.inf, a / 1e6) for a in self.constants[:1]
        ]
        return scale + [(-math.inf, math.inf)] * (len(self.constants) - 1)


@cache
def _evaluator(text: str) -> Evaluator:
    builder = TapeBuilder()
    names = {
        name: builder.add(kind, k)
        for kind, pair in (("state", "xy"), ("parameter", "ab"))
        for k, name in enumerate(pair)
    }
    return Evaluator(builder.finish([parse(text, names, builder, "a term")]), 2)


@dataclass(frozen=True)
class Term:
    """The product of the arguments in `factors`, each less its origin, and of a `shape` of them."""

    factors: tuple[int, ...]
    shape: Shape | None = None

    @property
    def intricacy(self) -> float:
        """Among terms that fit alike, the one with the least of this is taken."""
        return len(self.factors) + (0 if self.shape is None else 2 + len(self.shape.variables))


# A component of the field, and a term of it.
Entry = tuple[int, Term]


def values_of(terms: Sequence[Term], points: Array) -> Array:
    """(len(points), len(terms)), at points that are less their origins."""
    shapes = {shape: shape(points) for shape in {term.shape for term in terms} if shape}
    columns, found = np.array(points.T, order="C"), np.empty((len(terms), len(points)))
    with np.errstate(all="ignore"):
        for row, term in zip(found, terms, strict=True):
            row[:] = 1.0 if term.shape is None else shapes[term.shape]
            for m in term.factors:
                row *= columns[m]
    return found.T


def shapes_in(terms: Sequence[Term]) -> list[Shape]:
    """In the order of their constants among a field's weights."""
    return list(dict.fromkeys(term.shape for term in terms if term.shape is not None))


def as_terms(entries: Sequence[Entry], origins: Array) -> tuple[Terms, list[float]]:
    """With the shapes' constants. Terms with the same shape share its constants."""
    builder, distinct = TapeBuilder(), list(dict.fromkeys(term for _, term in entries))
    arguments = [shifted(builder, m, origin) for m, origin in enumerate(origins.tolist())]
    constants: list[float] = []
    shapes = {}
    for shape in shapes_in(distinct):
        names = dict(zip("xy", (arguments[m] for m in shape.variables), strict=False))
        names |= {
            name: builder.add("parameter", len(constants) + k)
            for k, name in enumerate("ab"[: len(shape.constants)])
        }
        shapes[shape] = parse(shape.text, names, builder, "a term")
        constants += shape.constants

    def node(term: Term) -> int:
        powers = [
            builder.power(arguments[m], builder.number(term.factors.count(m)))
            for m in dict.fromkeys(term.factors)
        ]
        factors = powers + ([shapes[term.shape]] if term.shape else [])
        return (
            reduce(lambda a, b: builder.add("mul", a, b), factors)
            if factors
            else builder.literal("1")
        )

    tape, places = (
        builder.finish(list(map(node, distinct))),
        {term: k for k, term in enumerate(distinct)},
    )
    table = np.array([(j, places[term]) for j, term in entries], np.int64).reshape(-1, 2)
    return Terms(tape, table, len(origins), len(constants)), constants


def round_centres(centre: Array, scale: Array) -> Array:
    """Numbers near the centres that are short to write."""
    digits = (-np.floor(np.log10(scale))).astype(int).tolist()
    return np.array(
        [round(value, count) for value, count in zip(centre.tolist(), digits, strict=True)]
    )


def term_origins(frame: Frame) -> Array:
    """A law is sparse about the user's zero, unless that is too far away to mean anything."""
    far = np.abs(frame.centre) > _FARTHEST_ZERO * frame.scale
    return np.where(far, round_centres(frame.centre, frame.scale), 0.0)
