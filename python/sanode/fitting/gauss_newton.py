"""Levenberg–Marquardt, with the geodesic acceleration of Transtrum and Sethna (2012)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from sanode.checks import Array
from sanode.fitting.shooting import Fit, Shooting

_MOST_REJECTIONS = 12
# Two steps in a row that gain this share of the least gain have found the minimum.
_CONVERGED = 1e-4


class Problem(Protocol):
    """A sum of squares, as `Shooting` has one. A fit's `field` has `theta` and `with_weights`."""

    @property
    def size(self) -> int: ...

    def evaluate(self, field: Any, near: Fit | None = None, settle: bool = True) -> Fit: ...

    def normal_equations(self, fit: Fit) -> tuple[Array, Array]: ...


class Constraint(Protocol):
    """Extra residuals. One of size 1 costs as much as the whole misfit to the data."""

    def refresh(self, field: Any, step: int) -> None: ...

    def residuals(self, field: Any) -> Array: ...

    def jacobian(self, field: Any) -> Array: ...


@dataclass(frozen=True, eq=False)
class Prior:
    """A ridge term: weights stray about `spread` from `centre` unless the data insist.

    Its weight is the residuals' variance over spread², so it fades as a fit of clean data
    tightens, and holds for noisy or scant data. `floor` is the least RMS residual believed.
    """

    centre: Array
    spread: Array | float
    floor: float
    lower: Array | float = -np.inf
    upper: Array | float = np.inf
    """Bounds that the weights keep to."""

    def weight(self, cost: float, size: int) -> Array | float:
        return max(cost / size, self.floor**2) / self.spread**2


def gauss_newton(
    problem: Problem,
    fit: Fit,
    prior: Prior,
    iterations: int,
    least_gain: float,
    constraints: Sequence[Constraint] = (),
    patience: int = 10,
) -> Iterator[Fit]:
    """Yield the fit after each step, until `patience` steps in all gain under `least_gain`."""
    damping, gains = None, []
    for iteration in range(iterations):
        if not np.isfinite(fit.cost):
            return
        for constraint in constraints:
            constraint.refresh(fit.field, iteration)
        objective = _Objective(problem, fit, prior, constraints)
        normal, gradient = objective.linearize()
        if not np.isfinite(normal).all():
            return
        current = objective(fit)
        if damping is None:
            damping = 1e-2 * current + 1e-14 * float(np.trace(normal))

        for rejection in range(_MOST_REJECTIONS):
            trial, expected = _try_step(problem, fit, prior, normal, gradient, damping)
            gain = current - objective(trial) if trial else -np.inf
            if trial and gain > 0 and expected > 0:
                damping *= max(1 / 4, 1 - (2 * min(gain / expected, 1) - 1) ** 3)
                break
            damping *= 2.5 * 1.5**rejection
        else:
            return
        fit = trial
        yield fit
        gains.append(gain / objective.level)
        if len(gains) >= patience and sum(gains[-patience:]) < least_gain:
            return
        if len(gains) >= 3 and gains[-1] <= gains[-2] < _CONVERGED * least_gain:
            return


class _Objective:
    """The misfit with the ridge and the constraints, weighted as they are at `fit`."""

    def __init__(
        self, problem: Problem, fit: Fit, prior: Prior, constraints: Sequence[Constraint]
    ) -> None:
        self.problem, self.fit, self.prior, self.constraints = problem, fit, prior, constraints
        self.ridge = prior.weight(fit.cost, problem.size)
        self.level = max(fit.cost, problem.size * prior.floor**2)

    def __call__(self, fit: Fit) -> float:
        if not np.isfinite(fit.cost):
            return np.inf
        offset = fit.field.theta.ravel() - self.prior.centre
        excess = sum(np.sum(c.residuals(fit.field) ** 2) for c in self.constraints)
        return float(fit.cost + (self.ridge * offset) @ offset + self.level * excess)

    def linearize(self) -> tuple[Array, Array]:
        field = self.fit.field
        normal, gradient = self.problem.normal_equations(self.fit)
        normal[np.diag_indices_from(normal)] += self.ridge
        gradient += self.ridge * (field.theta.ravel() - self.prior.centre)
        for constraint in self.constraints:
            rows = constraint.jacobian(field)
            normal += self.level * (rows.T @ rows)
            gradient += self.level * constraint.residuals(field) @ rows
        return normal, gradient


def _try_step(
    problem: Problem, fit: Fit, prior: Prior, normal: Array, gradient: Array, damping: float
) -> tuple[Fit | None, float]:
    """The fit after one damped step, and the gain that the linear model expects of it."""
    theta = fit.field.theta.ravel()
    # An active set: a weight that presses on its bound stays, and one that would pass it stops.
    held = np.where(gradient > 0, theta <= prior.lower, theta >= prior.upper)
    step = np.zeros(len(theta))
    while True:
        damped, pull = normal.copy(), np.where(held, -step, gradient + normal[:, held] @ step[held])
        damped[held], damped[:, held] = 0, 0
        damped[np.diag_indices_from(damped)] += np.where(held, 1, damping)
        try:
            factor = cho_factor(damped.T, lower=True, overwrite_a=True, check_finite=False)
        except LinAlgError:
            return None, 0.0
        step = -cho_solve(factor, pull, check_finite=False)
        passing = ~held & ((theta + step < prior.lower) | (theta + step > prior.upper))
        if not passing.any():
            break
        step[passing] = (np.clip(theta + step, prior.lower, prior.upper) - theta)[passing] * (
            1 + 1e-12
        )
        held |= passing
    expected = -float(step @ (2 * gradient + normal @ step))

    def moved(change: Array, settle: bool = True) -> Fit:
        field = fit.field.with_weights(np.clip(theta + change, prior.lower, prior.upper))
        return problem.evaluate(field, fit, settle)

    # A network's valleys are narrow and curved. Bending the step by the residuals' second
    # derivative along it allows far longer steps, for two rollouts and one adjoint.
    if not step[held].any() and isinstance(problem, Shooting) and problem.can_pull_back(fit):
        ahead, behind = moved(0.25 * step, False), moved(-0.25 * step, False)
        if not np.isfinite(ahead.cost + behind.cost):
            return None, 0.0
        curvature = [
            16 * (a.residuals + b.residuals - 2 * here.residuals)
            for a, b, here in zip(ahead.blocks, behind.blocks, fit.blocks, strict=True)
        ]
        bend = -0.5 * cho_solve(
            factor, problem.pull_back(fit, curvature) * ~held, check_finite=False
        )
        if not np.linalg.norm(bend) < 0.5 * np.linalg.norm(step):
            return None, 0.0
        step += bend
    return moved(step), expected


def uncertainty(problem: Problem, fit: Fit, prior: Prior, rows: Array) -> Array:
    """The standard error of each quantity whose gradient is a row, in the linearized posterior."""
    # With a much vaguer prior than training's, a small error is the data's doing.
    objective = _Objective(problem, fit, replace(prior, spread=10 * prior.spread), ())
    values, vectors = np.linalg.eigh(objective.linearize()[0])
    variances = objective.level / problem.size / np.maximum(values, objective.ridge)
    return np.sqrt((rows @ vectors) ** 2 @ variances)
