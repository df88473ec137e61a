"""A penalty that keeps a linear model of a stable plant stable.

Free starts let an unstable mode act backwards in time, so least squares alone would not mind one.
"""

from dataclasses import dataclass, replace

import numpy as np

from sanode.checks import Array
from sanode.fitting.estimate import Estimate
from sanode.fitting.trainer import Stage
from sanode.fitting.training_data import TrainingData
from sanode.fitting.unknowns import Unknowns


def staying_stable(stage: Stage, start: Estimate, data: TrainingData) -> Stage:
    """With the penalty, if the `start` is a linear model of a plant that hardly grows."""
    if data.is_driven and start.field.is_linear:
        penalty = Stable(data.span)
        if penalty.residuals(start.unknowns()).max() < 1:
            return replace(stage, constraints=[penalty])
    return stage


@dataclass(frozen=True)
class Stable:
    """Its residuals are the growth of each unstable mode's logarithm over the `span`."""

    span: float

    def refresh(self, unknowns: Unknowns, step: int) -> None:
        """It keeps nothing from step to step."""

    def residuals(self, unknowns: Unknowns) -> Array:
        return self.span * np.maximum(self._modes(unknowns)[0].real, 0)

    def jacobian(self, unknowns: Unknowns) -> Array:
        """An eigenvalue moves by l·δA·r, for its left and right eigenvectors."""
        body, (rates, right) = unknowns.field.rate, self._modes(unknowns)
        rows, growing = np.zeros((len(rates), len(unknowns.scale))), rates.real > 0
        if growing.any():
            scales = body.scale[: body.size]
            left, right = np.linalg.pinv(right)[growing] / scales, right.T[growing] * scales
            moves = np.pad(
                np.vstack([0 * scales, right.real, right.imag]),
                ((0, 0), (0, body.arguments - body.size)),
            )
            by_weights = body.evaluated(body.origin + moves, by_weights=True)[2]
            real, imaginary = np.split(by_weights[1:] - by_weights[0], 2)
            rows[growing, : body.theta.size] = np.einsum(
                "kj,kjp->kp", left, real + 1j * imaginary
            ).real
        return self.span * rows * unknowns.scale

    def _modes(self, unknowns: Unknowns) -> tuple[Array, Array]:
        body = unknowns.field.rate
        scales = body.scale[: body.size]
        return tuple(np.linalg.eig(body.tangent[1][:, : body.size] * scales / scales[:, None]))  # type: ignore[return-value]
