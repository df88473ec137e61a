"""The terms that respect what the user knows: of doses, of angles, and of positive columns.

A field keeps to the orthant if xⱼ' ≥ 0 wherever xⱼ = 0 (Nagumo's condition). As in chemical
kinetics, each term of xⱼ' therefore vanishes with xⱼ, or is a source: it is not negative there, and
nor is its coefficient.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import combinations

import numpy as np

from sanode.checks import Array
from sanode.data.domain import Domain
from sanode.fitting.training_data import TrainingData
from sanode.search.terms.monomials import monomials
from sanode.search.terms.selection import Subsets
from sanode.search.terms.term import Entry, Shape, Term

# What is known of shapes, whose constant a keeps its sign. One that is not listed is only
# multiplied by the positive column itself.
_POLES, _MONOD = ("log(x)", "1/x"), "x/(a + x)"
_SOURCES_AND_SINKS = (_MONOD, "x**2/(a + x**2)", "abs(x)", "sqrt(max(x, 0))")
_VANISHING = (*_SOURCES_AND_SINKS, "tanh(a*x)")
_NOT_NEGATIVE = (*_SOURCES_AND_SINKS, "exp(a*x)", "exp(a*x**2)", "exp(a*x*y)", "abs(x - a)")
_MOST_PERIODIC_TERMS, _MOST_BANS = 200, 6


@dataclass(frozen=True, eq=False)
class Rules:
    """For a field of so many `arguments`, and for one `component` of it if that is given."""

    data: TrainingData
    arguments: int
    component: int | None = None
    banned: frozenset[Term] = frozenset()

    def origins(self, usual: Array) -> Array:
        """Zero means something to an angle, and to whatever is not negative."""
        own = [*self.data.known.domain.angles, *self._not_negative]
        return np.where(np.isin(np.arange(self.arguments), own), 0.0, usual)

    def library(self, degree: int) -> list[Term]:
        """Monomials, in which harmonics of the angles stand for the angles."""
        plain = [term for term in monomials(self.arguments, degree) if self._can_read(term)]
        waves = _harmonics(self.data.known.domain)
        for most in (2, 1, 0):
            factors = [term.factors for term in plain if len(term.factors) <= min(most, degree - 1)]
            if len(factors) * len(waves) <= _MOST_PERIODIC_TERMS:
                break
        periodic = [Term(own, shape) for own in factors for shape in waves]
        return plain + list(filter(self._can_read, periodic))

    def shapes(self, offered: Sequence[Shape]) -> list[Shape]:
        """Those that some term may have, and that the library lacks."""
        own = () if self.component is None else (self.component,)
        return [s for s in offered if s not in self._waves and self.allows(Term(own, s))]

    def entries(self, components: Sequence[int], degree: int) -> list[Entry]:
        library, each = self.library(degree), [replace(self, component=j) for j in components]
        pairs = zip(components, each, strict=True)
        return [(j, term) for j, own in pairs for term in library if own.allows(term)]

    def allows(self, term: Term) -> bool:
        if not self._can_read(term) or term in self.banned:
            return False
        if not self._is_bounded:
            return True
        shape, signed = term.shape, set(range(self.arguments)) - self._not_negative
        if shape and (
            shape.text in _POLES or (shape.text == _MONOD and signed & {*shape.variables})
        ):
            return False
        even = all(term.factors.count(m) % 2 == 0 for m in signed)
        is_source = even and (shape is None or shape.text in _NOT_NEGATIVE)
        return is_source or _vanishes(term, self.component)

    def least(self, entries: Sequence[Entry]) -> Array:
        """The lower bound of each one's coefficient."""
        positive = self.data.known.domain.positive
        sources = [j in positive and not _vanishes(term, j) for j, term in entries]
        return np.where(sources, 0.0, -math.inf)

    def chosen(
        self, j: int, select: Callable[["Rules", int], tuple[list[Term], Array]]
    ) -> list[Term]:
        """The terms that `select` gives component j, once it has been denied negative sources."""
        rules = replace(self, component=j) if j in self.data.known.domain.positive else self
        for _ in range(_MOST_BANS):
            terms, values = select(rules, j)
            wrong = np.flatnonzero(values < self.least([(j, term) for term in terms]))
            if not wrong.size:
                break
            rules = replace(rules, banned=rules.banned | {terms[k] for k in wrong})
        return list(filter(rules.allows, terms))

    def best_subset(
        self, subsets: Subsets, entries: Sequence[Entry], most: int, start: list[int]
    ) -> list[int]:
        """That of these `entries` in which no source is negative, or else the `start`."""
        least = self.least(entries)
        for _ in range(4 * _MOST_BANS):
            kept = subsets.best(most, start)
            if not kept or not (wrong := subsets.coefficients(kept) < least[kept]).any():
                return kept
            subsets.prices[np.array(kept)[wrong]] += 1e3 * subsets.independent
        return start

    @property
    def _is_bounded(self) -> bool:
        return self.component in self.data.known.domain.positive

    @cached_property
    def _waves(self) -> set[Shape]:
        return set(_harmonics(self.data.known.domain))

    @cached_property
    def _not_negative(self) -> set[int]:
        known, first = self.data.known, self.arguments - self.data.inputs
        return {*known.domain.positive, *(first + m for m in known.positive_inputs)}

    def _can_read(self, term: Term) -> bool:
        """A dose makes the state jump in proportion, and an angle is seen only in its harmonics."""
        known, shaped = self.data.known, term.shape.variables if term.shape else ()
        read = term.factors + shaped
        if known.doses and max(read, default=0) >= self.arguments - self.data.inputs:
            return len(read) == 1 and term.shape is None
        bare = term.factors if term.shape in self._waves else read
        return not any(m in known.domain.angles for m in bare)


def _vanishes(term: Term, j: int | None) -> bool:
    shape = term.shape
    return j in term.factors or bool(shape and shape.text in _VANISHING and j in shape.variables)


@cache
def _harmonics(domain: Domain) -> tuple[Shape, ...]:
    """The first two of each angle, and the first of each difference."""

    def phase(name: str, period: float, multiple: int = 1) -> str:
        rate = multiple * math.tau / period
        return name if rate == 1 else f"{rate:.17g}*{name}"

    angles = list(zip(domain.angles, domain.periods, strict=True))
    phases: list[tuple[str, tuple[int, ...]]]
    phases = [(phase("x", period, k), (j,)) for k in (1, 2) for j, period in angles]
    phases += [
        (f"{phase('x', first)} - {phase('y', second)}", (i, j))
        for (i, first), (j, second) in combinations(angles, 2)
    ]
    return tuple(Shape(f"{f}({text})", own) for text, own in phases for f in ("sin", "cos"))
