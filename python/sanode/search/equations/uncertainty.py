"""Standard errors from the Fisher information, and what the data leave undetermined."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from sanode.checks import Array
from sanode.data.phrases import listed
from sanode.fitting.trainer import autocorrelation
from sanode.search.equations.descent import linearized, natural_sizes
from sanode.search.equations.task import Solution, Task

# Of the Jacobian with columns of length 1: a singular value that is 0 but for the steps' error,
# and the least part in such a direction that leaves an unknown undetermined.
_SINGULAR, _INVOLVED = 1e-7, 1e-3
# An unknown has no effect if a change by its own size moves the residuals by less than this.
_NO_EFFECT = 1e-9
_NAMES_SHOWN, _COMBINATIONS_SHOWN = 8, 4
# Residuals are correlated beyond this, and beyond so many standard errors of white ones.
_CORRELATED, _WHITE = 0.5, 3.0


@dataclass(frozen=True, eq=False)
class Uncertainty:
    task: Task
    solution: Solution

    @cached_property
    def _decomposed(self) -> tuple[Array, Array, Array]:
        """The columns' lengths, and the singular values and right vectors once those are 1."""
        task, sizes = self.task, natural_sizes(self.task, self.solution)
        jacobian = np.nan_to_num(linearized(task, self.solution)[1], posinf=0, neginf=0)
        prior = np.zeros(len(sizes))
        prior[task.weights] = 1 / (task.weight_spread * sizes[task.weights])
        jacobian = np.vstack([jacobian, np.diag(prior)])
        lengths = np.linalg.norm(jacobian, axis=0)
        lengths = np.where(lengths * sizes > _NO_EFFECT, lengths, np.inf)
        _, values, vectors = np.linalg.svd(np.linalg.qr(jacobian / lengths, "r"))
        return lengths, values, vectors.T

    @cached_property
    def _null(self) -> Array:
        _, values, vectors = self._decomposed
        return vectors[:, values < _SINGULAR]

    @cached_property
    def undetermined(self) -> np.ndarray:
        return np.linalg.norm(self._null, axis=1) > _INVOLVED

    @cached_property
    def _inverse(self) -> Array:
        """Of the information, in the directions that have any."""
        lengths, values, vectors = self._decomposed
        root = (vectors / np.maximum(values, _SINGULAR))[:, values >= _SINGULAR] / lengths[:, None]
        return root @ root.T

    @cached_property
    def fitted(self) -> float:
        """The effective number of unknowns. A weight that its prior holds does not count."""
        task = self.task
        prior = (task.weight_spread * task.mechanism.weight_scales) ** 2
        held = np.sum(self._inverse.diagonal()[task.weights] / prior)
        return float(len(self._null) - self._null.shape[1] - held)

    @cached_property
    def covariance(self) -> Array:
        """With the noise's variance corrected for the unknowns that were fitted."""
        size = self.task.data.size
        return self._inverse * size / max(size - self.fitted, 1)

    @cached_property
    def errors(self) -> Array:
        spent = self.task.data.size - self.fitted < 0.5
        return np.where(self.undetermined | spent, np.inf, np.sqrt(self.covariance.diagonal()))

    @cached_property
    def correlations(self) -> Array:
        """Those of undetermined unknowns are the limit as their errors grow."""
        loose = self._null * self.undetermined[:, None]
        matrix = self.covariance * np.outer(~self.undetermined, ~self.undetermined)
        matrix = matrix + loose @ loose.T
        sizes = np.sqrt(matrix.diagonal())
        return np.clip(matrix / sizes / sizes[:, None], -1, 1)

    @cached_property
    def autocorrelation(self) -> float:
        task, data = self.task, self.task.data
        residuals = task.estimate(self.solution).residuals(data) / self.solution.deviations
        return autocorrelation(residuals, data)

    def differ(self, other: Solution, one: Solution) -> bool:
        """Whether their constants are further apart than the errors allow."""
        values = one.values
        allowed = 2 * self.errors + 0.01 * np.abs(values)
        return bool((np.abs(other.values - values) > allowed)[self.task.is_constant].any())

    def warnings(self) -> list[str]:
        task, values, labels = self.task, self.solution.values, np.array(self.task.labels)
        named = np.ones(len(values), bool)
        named[task.weights] = False
        groups = [group for group in self._groups() if named[group].any()]
        found = [self._unidentifiable(group) for group in groups[:_COMBINATIONS_SHOWN]]
        if more := [k for group in groups[_COMBINATIONS_SHOWN:] for k in group]:
            found.append(f"Nor do the data determine {listed(labels[more], _NAMES_SHOWN)}.")
        bound = (values == task.bounds).any(axis=0)
        if bound.any():
            at = [f"{labels[k]} = {values[k]:g}" for k in np.flatnonzero(bound)]
            found.append(
                f"On a bound: {listed(at, _NAMES_SHOWN)}. The best fit may lie beyond it, and a "
                "standard error there is only a rough guide. Widen the bound if it is no law."
            )
        vague = task.is_constant & ~self.undetermined & ~bound & (self.errors > np.abs(values))
        if vague.any():
            found.append(
                f"The data hardly determine {listed(labels[vague], _NAMES_SHOWN)}: the standard "
                "error is larger than the value. Fix such a constant, or give more varied data."
            )
        white = max(_CORRELATED, _WHITE / math.sqrt(len(task.data.t)))
        if self.solution.misfit > 1e-4 and self.autocorrelation > white:
            lack = "a state" if task.mechanism.fillings else "a term: net(...) learns one"
            found.append(
                f"Successive residuals are correlated ({self.autocorrelation:.2f}), so the "
                f"standard errors are too small. The equations may lack {lack}."
            )
        return found

    def _groups(self) -> list[np.ndarray]:
        """The undetermined unknowns, in sets that can make up for one another."""
        places = np.flatnonzero(self.undetermined)
        if not places.size:
            return []
        joined = np.abs(self._null[places] @ self._null[places].T) > _INVOLVED**2
        count, labels = scipy.sparse.csgraph.connected_components(joined)
        return [places[labels == k] for k in range(count)]

    def _unidentifiable(self, group: np.ndarray) -> str:
        names = [self.task.labels[k] for k in group]
        lead = f"The data do not determine {listed(names, _NAMES_SHOWN)}"
        if len(group) == 1:
            return f"{lead}: no column depends on it here. Give its value, or measure more."
        lengths, values = self._decomposed[0][group], self.solution.values[group]
        sizes, vectors = np.linalg.eigh(self._null[group] @ self._null[group].T)
        gradients = vectors[:, sizes < 0.5].T * np.where(np.isfinite(lengths), lengths, 0.0)
        combinations = _combinations(gradients, values, names)
        only = f", but only {listed(combinations, _COMBINATIONS_SHOWN)}" * bool(combinations)
        count = len(group) - len(gradients)
        return f"{lead}{only}. Give the value of {count} of them, or measure more."


def _combinations(gradients: Array, values: Array, names: list[str]) -> list[str]:
    """Products of powers, or else sums, whose gradients span these rows, with their values."""
    if not gradients.size:
        return []
    names = [f"({name})" if " " in name else name for name in names]
    powers, factors = _echelon(gradients * values), _echelon(gradients)

    def is_round(rows: Array) -> bool:
        return len(rows) == len(gradients) and np.allclose(2 * rows, np.round(2 * rows), atol=1e-3)

    if is_round(powers) and values.all():
        powers = np.round(2 * powers) / 2
        sizes = np.prod(np.sign(values) ** np.round(powers) * np.abs(values) ** powers, axis=1)
        pairs = zip(powers, sizes, strict=True)
        return [f"{_product(row, names)} = {size:.4g}" for row, size in pairs]
    near = " near this fit" * (not is_round(factors))
    return [f"{_sum(row, names)} = {row @ values:.4g}{near}" for row in factors]


def _echelon(rows: Array) -> Array:
    """The reduced row echelon form, whatever the sizes of the columns."""
    lengths = np.linalg.norm(rows, axis=0)
    lengths = np.where(lengths > 0, lengths, 1.0)
    rows, pivots = rows / lengths, list[int]()
    for k in range(rows.shape[1]):
        if np.linalg.matrix_rank(rows[:, [*pivots, k]], 1e-4) > len(pivots):
            pivots.append(k)
    reduced = np.linalg.lstsq(rows[:, pivots], rows, rcond=None)[0]
    return np.where(np.abs(reduced) > 1e-4, reduced, 0.0) * lengths / lengths[pivots, None]


def _product(powers: Array, names: list[str]) -> str:
    parts = [
        ("*" if power > 0 else "/") + name + f"**{abs(power):g}" * (abs(power) != 1)
        for power, name in zip(powers.tolist(), names, strict=True)
        if power
    ]
    return "".join(parts).removeprefix("*")


def _sum(factors: Array, names: list[str]) -> str:
    parts = [
        (" + " if factor > 0 else " - ") + f"{abs(factor):.3g}*".removeprefix("1*") + name
        for factor, name in zip(factors.tolist(), names, strict=True)
        if factor
    ]
    return "".join(parts).removeprefix(" + ")
