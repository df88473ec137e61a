"""Adam through the solver, by the discrete adjoint."""

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np
import torch

from sanode.checks import Array
from sanode.fitting.gauss_newton import Constraint
from sanode.fitting.recipe import Recipe
from sanode.fitting.shooting import Fit, Shooting
from sanode.network.arrays import FieldArrays


class Penalty(Protocol):
    """A term added to the mean squared error."""

    def refresh(self, field: FieldArrays, step: int) -> None: ...

    def gradient(self, field: FieldArrays) -> Array: ...


def adam(
    problem: Shooting,
    fit: Fit,
    recipe: Recipe,
    epochs: int,
    constraints: Sequence[Constraint] = (),
    penalties: Sequence[Penalty] = (),
) -> Iterator[Fit]:
    """Yield the fit after each epoch. A step that leads to overflow is undone, and halved."""
    weights = torch.from_numpy(fit.field.theta.flatten())
    optimizer = torch.optim.Adam([weights], lr=recipe.learning_rate, foreach=False)
    caution = 1.0
    for epoch in range(epochs):
        if not np.isfinite(fit.cost):
            return
        field = fit.field
        gradient = problem.pull_back(fit, [block.residuals for block in fit.blocks])
        for constraint in constraints:
            constraint.refresh(field, epoch)
            gradient += fit.cost * constraint.residuals(field) @ constraint.jacobian(field)
        gradient *= 2 / problem.size
        gradient += recipe.barron * barron_gradient(field).ravel()
        for penalty in penalties:
            penalty.refresh(field, epoch)
            gradient += penalty.gradient(field).ravel()
        if not np.abs(gradient).max() < 1e150:
            return

        rate = caution * recipe.learning_rate * recipe.decay ** (10 * epoch // epochs)
        optimizer.param_groups[0]["lr"], weights.grad = rate, torch.from_numpy(gradient)
        optimizer.step()
        trial = problem.evaluate(field.with_weights(weights.numpy().copy()), fit)
        if np.isfinite(trial.cost):
            fit = trial
        else:
            weights.numpy()[:] = field.theta.ravel()
            caution /= 2
        yield fit


def barron_gradient(field: FieldArrays) -> Array:
    """The gradient of `SANODE.barron_norm`, without the cost of a graph in every epoch."""
    inner, outer = field.theta[:, : field.dim], field.theta[:, -1]
    inner_norm = np.sqrt(np.einsum("jmi,jmi->i", inner, inner)) + 1e-100
    outer_norm = np.sqrt(np.einsum("ji,ji->i", outer, outer)) + 1e-100
    gradient = np.zeros_like(field.theta)
    gradient[:, : field.dim] = inner * (outer_norm / inner_norm)
    gradient[:, -1] = outer * (inner_norm / outer_norm)
    return gradient
