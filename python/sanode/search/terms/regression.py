"""The terms that each equation asks for in the weak form, with their inner constants fitted."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import scipy

from sanode.checks import Array
from sanode.fitting.frame import root_mean_square
from sanode.search.terms.admissible import Rules
from sanode.search.terms.selection import Subsets, prices_of
from sanode.search.terms.term import Shape, Term, shapes_in
from sanode.search.terms.weak_form import WeakForm

# The share of the slopes that the normal equations can resolve.
_RESOLUTION = 1e-6
# So many shapes can imitate anything smooth, so among them the data count as no more windows than
# this. A term must then gain a good part of the residual, however sure that gain is.
_INDEPENDENT_AMONG_SHAPES = 80
_REFINEMENTS, _MOST_SHAPES, _SHORTLIST = 3, 3, 10


def sparse_terms(
    weak: WeakForm, components: range, degree: int, shapes: Sequence[Shape], most: int
) -> list[list[Term]]:
    """Those of each component. A positive column's has a library of its own."""

    @cache
    def regression(rules: Rules) -> Regression:
        own = copy.copy(weak)
        own.rules, library = rules, list(filter(rules.allows, rules.library(degree)))
        return Regression(own, library, rules.shapes(shapes), most)

    def select(rules: Rules, j: int) -> tuple[list[Term], Array]:
        return (terms := regression(rules).terms(j)), weak.coefficients(terms)[j]

    return [weak.rules.chosen(j, select) for j in components]


class Regression:
    """On the `monomials`, and on each of the `shapes` times each monomial of degree 0 or 1."""

    def __init__(
        self, weak: WeakForm, monomials: list[Term], shapes: Sequence[Shape], most: int
    ) -> None:
        self.weak, self.monomials, self.shapes = weak, monomials, shapes
        self.factors = [
            term.factors for term in monomials if len(term.factors) < 2 and not term.shape
        ]
        self.library = monomials + self._products(shapes)
        self.features = weak.features(self.library)[0]
        self.gram = self.features.T @ self.features
        self.independent = min(weak.independent, _INDEPENDENT_AMONG_SHAPES if shapes else np.inf)
        self.most = max(min(most, int(weak.independent / 2)), 1)

    def terms(self, component: int) -> list[Term]:
        slopes = self.weak.slopes[:, component]
        target = slopes / (root_mean_square(slopes[:, None])[0] or 1.0)
        subsets = self._subsets(self.library, self.gram, target @ self.features, target)
        found = [[self.library[k] for k in subsets.best(self.most)]]
        if not self.shapes:
            return found[0]
        found = [
            self.monomials + self._products(own)
            for own in (shapes_in(found[0]), self._missing(target))
        ]
        return min((self._settled(terms, target) for terms in found), key=lambda pair: pair[0])[1]

    def _products(self, shapes: Sequence[Shape]) -> list[Term]:
        return [Term(factors, shape) for shape in shapes for factors in self.factors]

    def _subsets(self, terms: list[Term], gram: Array, moments: Array, target: Array) -> Subsets:
        prices = prices_of(terms, self.independent, len(self.library))
        total, floor = float(target @ target), _RESOLUTION**2 * len(target)
        return Subsets(gram, moments, total, floor, self.independent, prices)

    def _settled(self, offered: list[Term], target: Array) -> tuple[float, list[Term]]:
        """The criterion and the terms, after choosing and fitting constants in turn."""
        for turn in range(_REFINEMENTS + 1):
            features = self.weak.features(offered)[0]
            subsets = self._subsets(offered, features.T @ features, target @ features, target)
            chosen = [offered[k] for k in subsets.best(self.most)]
            if turn == _REFINEMENTS or (refined := self._refined(chosen, target)[0]) == chosen:
                break
            # A constant may have settled where a shape without one, such as sin(x), will do.
            own = shapes_in(refined)
            plain = [
                s
                for s in self.shapes
                if not s.constants and any(s.variables == o.variables for o in own)
            ]
            offered = self.monomials + self._products(list(dict.fromkeys([*plain, *own])))
        return subsets.criterion([offered.index(term) for term in chosen]), chosen

    def _missing(self, target: Array) -> list[Shape]:
        """The shapes that best explain what all the monomials together cannot, one after another.

        The right one then stands out, where in a sparse set others might stand in for it.
        """
        found: list[Shape] = []
        groups = self.features[:, len(self.monomials) :].T.reshape(
            len(self.shapes), len(self.factors), -1
        )
        for _ in range(_MOST_SHAPES):
            basis = scipy.linalg.orth(
                self.weak.features(self.monomials + self._products(found))[0], 1e-11
            )
            left, others = target - basis @ (target @ basis), groups - groups @ basis @ basis.T
            if left @ left < _RESOLUTION**2 * len(left):
                break
            moments, grams = others @ left, others @ others.transpose(0, 2, 1)
            grams += 1e-14 * len(left) * np.eye(len(self.factors))
            gains = np.sum(moments * np.linalg.solve(grams, moments[..., None])[..., 0], axis=1)
            kinds: dict[tuple[object, ...], Shape] = {}
            for k in np.argsort(-gains, kind="stable"):
                kinds.setdefault((self.shapes[k].text, self.shapes[k].variables), self.shapes[k])
            shortlist = list(kinds.values())[:_SHORTLIST]
            tried = [
                self._refined(self.monomials + self._products([*found, s]), target)
                for s in shortlist
            ]
            terms, cost = min(tried, key=lambda pair: pair[1])
            if not cost < left @ left / 2:
                break
            found = shapes_in(terms)
        return found

    def _refined(self, terms: list[Term], target: Array) -> tuple[list[Term], float]:
        """With the constants that fit best, by variable projection, and the cost that is left."""
        shapes = [shape for shape in shapes_in(terms) if shape.constants]
        first = np.array([value for shape in shapes for value in shape.constants])
        units = np.where(first != 0, np.abs(first), 1.0)
        edges = np.cumsum([len(shape.constants) for shape in shapes])[:-1]
        fixed = np.linalg.qr(
            self.weak.features([term for term in terms if term.shape not in shapes])[0]
        )[0]

        def moved(shares: Array) -> list[Term]:
            parts = zip(shapes, np.split(shares * units, edges), strict=False)
            new: dict[Shape | None, Shape] = {
                shape: shape.with_constants(own) for shape, own in parts
            }
            return [replace(term, shape=new.get(term.shape, term.shape)) for term in terms]

        def residuals(shares: Array) -> Array:
            varying = [
                new for new, old in zip(moved(shares), terms, strict=True) if old.shape in shapes
            ]
            columns = np.column_stack([self.weak.features(varying)[0], target])
            columns -= fixed @ (fixed.T @ columns)
            return (
                columns[:, -1]
                - columns[:, :-1] @ np.linalg.lstsq(columns[:, :-1], columns[:, -1], rcond=1e-9)[0]
            )

        if not shapes:
            return terms, float(np.sum(residuals(first) ** 2))
        bounds = np.array([pair for shape in shapes for pair in shape.bounds]).T / units
        found = scipy.optimize.least_squares(
            residuals, first / units, bounds=bounds, ftol=1e-2, gtol=None, max_nfev=12
        )
        return moved(found.x), 2 * found.cost
