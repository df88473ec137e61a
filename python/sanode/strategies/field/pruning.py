"""Dropping the terms of a polynomial field that the data do not ask for."""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from sanode.checks import Array
from sanode.network.compact import CompactField
from sanode.strategies.field.training import Trained, Trainer

# Below this RMS residual, the normal equations cannot tell one set of terms from another.
_RESOLUTION = 1e-6
_RIDGE = 1e-9


def pruned(trainer: Trainer, dense: Trained, origin: Array) -> Trained | None:
    """The field with the fewest terms that fit as well, or None if it needs them all.

    Laws are sparse about the user's zero, which is `origin` in the frame. The terms are chosen in
    the linearized shooting problem, by the Bayesian information criterion.
    """
    field = dense.field
    problem, _ = trainer.problem(dense)
    fit = problem.evaluate(field)
    normal, _ = problem.normal_equations(fit)
    if not (math.isfinite(fit.cost) and np.isfinite(normal).all()):
        return None
    values, vectors = np.linalg.eigh(normal)
    root = np.sqrt(np.maximum(values, 0))[:, None] * vectors.T
    design = root @ _change_of_origin(field, origin)
    sizes = np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    # What is left of a smooth misfit is far fewer independent numbers than there are samples.
    independent = problem.size / trainer.redundancy(dense)
    least = fit.cost + problem.size * _RESOLUTION**2
    # Among equally good terms, those of low degree are kept.
    prices = math.log(independent * len(sizes)) * (1 + 0.05 * field.degrees)
    choice = _Choice(design / sizes, root @ field.coefficients, least, independent, prices)
    kept = min(map(choice.improved, choice.first_guesses()), key=choice.criterion)
    if len(kept) in (0, len(sizes)):
        return None
    coefficients = choice.solve(kept)[0] / sizes[kept]
    return replace(dense, field=field.with_terms(field.terms[kept], coefficients, origin))


def _change_of_origin(field: CompactField, origin: Array) -> Array:
    """The matrix from the coefficients about `origin` to those about the field's own."""
    if np.array_equal(origin, field.origin):
        return np.eye(len(field.terms))
    points = np.random.default_rng(0).normal(size=(3 * len(field.terms), len(origin)))

    def monomials(about: Array) -> Array:
        factors = np.column_stack([points - about, np.ones(len(points))])
        return factors[:, field.terms[field.terms[:, 0] == 0, 1:]].prod(axis=2)

    one = np.linalg.lstsq(monomials(field.origin), monomials(origin), rcond=None)[0]
    return np.kron(np.eye(field.dim), one)


class _Choice:
    """Which columns of `design` to keep, if the cost is `least` + ‖design·a − target‖²."""

    def __init__(
        self, design: Array, target: Array, least: float, independent: float, prices: Array
    ) -> None:
        self.design = np.vstack([design, _RIDGE * np.eye(design.shape[1])])
        self.target = np.append(target, np.zeros(design.shape[1]))
        self.least, self.independent, self.prices = least, independent, prices

    def solve(self, kept: list[int]) -> tuple[Array, Array, Array]:
        """The coefficients, an orthonormal basis of the columns, and the cost of dropping each."""
        basis, triangle = np.linalg.qr(self.design[:, kept])
        inverse = solve_triangular(triangle, np.eye(len(kept)), check_finite=False)
        coefficients = inverse @ (basis.T @ self.target)
        return coefficients, basis, coefficients**2 / np.sum(inverse**2, axis=1)

    def criterion(self, kept: list[int]) -> float:
        left = self.target - self.design[:, kept] @ self.solve(kept)[0] if kept else self.target
        return self.independent * math.log(self.least + left @ left) + self.prices[kept].sum()

    def first_guesses(self) -> list[list[int]]:
        """The best of the sets met in dropping terms from all, and in adding them to none."""
        count = len(self.prices)
        dropping, adding = [list(range(count))], [self._with_one_more([])]
        while len(kept := dropping[-1]) > 1:
            # While most terms are idle, several go at a time.
            worst = np.argsort(self.solve(kept)[2] / self.prices[kept] ** 4)[: 1 + len(kept) // 40]
            dropping.append(np.delete(kept, worst).tolist())
        while len(adding[-1]) < min(count, 60):
            adding.append(self._with_one_more(adding[-1]))
        return [min(sets, key=self.criterion) for sets in (dropping, adding, self._shrunk())]

    def improved(self, kept: list[int]) -> list[int]:
        """A set that no dropping, adding or exchanging of one term improves."""
        best = self.criterion(kept)
        for _ in range(len(self.prices)):
            order = np.argsort(self.solve(kept)[2])[: 12 * (len(kept) > 1)]
            fewer = [np.delete(kept, i).tolist() for i in order]
            more = [self._with_one_more(s) for s in [kept, *fewer] if len(s) < len(self.prices)]
            # A term that was wrongly left out is often imitated by several.
            tried = [*fewer[:1], *more, *(self._without_idle(s) for s in more[:1])]
            value, chosen = min(((self.criterion(s), s) for s in tried), default=(best, kept))
            if value > best - 1e-6:
                break
            best, kept = value, chosen
        return sorted(kept)

    def _shrunk(self) -> list[list[int]]:
        """The leading terms of a solution of small Σ|a|^½, which bears collinear columns."""
        square = self.design[: len(self.prices)]
        scales, level = np.ones(len(self.prices)), math.sqrt(self.least / self.independent)
        for _ in range(25):
            stacked = np.vstack([square * scales, level * np.eye(len(scales))])
            sizes = np.abs(scales * np.linalg.lstsq(stacked, self.target, rcond=None)[0])
            scales = sizes**0.75 * np.linalg.norm(self.target) ** 0.25 + level
        order = np.argsort(-sizes, kind="stable").tolist()
        return [order[:count] for count in range(1, min(len(order), 60) + 1)]

    def _with_one_more(self, kept: list[int]) -> list[int]:
        basis = self.solve(kept)[1] if kept else self.design[:, :0]
        new = self.design - basis @ (basis.T @ self.design)
        left = self.target - basis @ (basis.T @ self.target)
        gains = (left @ new) ** 2 / np.maximum(np.sum(new**2, axis=0), _RIDGE**2)
        costs = self.independent * np.log(self.least + np.maximum(left @ left - gains, 0))
        costs[kept] = np.inf
        return [*kept, int(np.argmin(costs + self.prices))]

    def _without_idle(self, kept: list[int]) -> list[int]:
        while len(kept) > 1:
            fewer = np.delete(kept, np.argmin(self.solve(kept)[2])).tolist()
            if self.criterion(fewer) > self.criterion(kept):
                break
            kept = fewer
        return kept
