"""A penalty that keeps a linear model of a stable plant stable.

Free starts let an unstable mode act backwards in time, so least squares alone would not mind one.
"""

from dataclasses import dataclass, replace

import numpy as np

from sanode.checks import Array
from sanode.fields.maps import Map
from sanode.fitting.estimate import Estimate
from sanode.fitting.trainer import Stage
from sanode.fitting.training_data import TrainingData
from sanode.fitting.unknowns import Unknowns

# In sampling rates. A mode that decays faster looks like a feedthrough in the samples, and would
# only make the fields that grow from it stiff. Each further rate is a residual of the second size.
_FASTEST, _TOO_FAST = 4.0, 0.02


def staying_stable(stage: Stage, start: Estimate, data: TrainingData) -> Stage:
    """With the penalty, if the `start` is a linear model of a plant that hardly grows."""
    if not (data.is_driven and start.field.is_linear):
        return stage
    if data.span * _modes(start.field.rate)[0].real.max() > 1:
        return stage
    return replace(stage, constraints=[Stable(data.span, data.interval)])


@dataclass(frozen=True)
class Stable:
    """A mode's residual is the growth of its logarithm over the `span`, or its excess speed."""

    span: float
    interval: float

    def refresh(self, unknowns: Unknowns, step: int) -> None:
        """It keeps nothing from step to step."""

    def residuals(self, unknowns: Unknowns) -> Array:
        rates = _modes(unknowns.field.rate)[0].real
        return self._slopes(rates) * (rates + (rates < 0) * _FASTEST / self.interval)

    def jacobian(self, unknowns: Unknowns) -> Array:
        """An eigenvalue moves by l·δA·r, for its left and right eigenvectors."""
        body = unknowns.field.rate
        (rates, right), scales = _modes(body), body.scale[: body.size]
        slopes, rows = self._slopes(rates.real), np.zeros((body.size, len(unknowns.scale)))
        if (active := slopes != 0).any():
            left, right = np.linalg.pinv(right)[active] / scales, right.T[active] * scales
            moves = np.zeros((2 * len(right) + 1, body.arguments))
            moves[1:, : body.size] = np.vstack([right.real, right.imag])
            by_weights = body.evaluated(body.origin + moves, by_weights=True)[2]
            real, imaginary = np.split(by_weights[1:] - by_weights[0], 2)
            rows[active, : body.theta.size] = np.einsum(
                "kj,kjp->kp", left, real + 1j * imaginary
            ).real
        return slopes[:, None] * rows * unknowns.scale

    def _slopes(self, rates: Array) -> Array:
        return self.span * (rates > 0) + _TOO_FAST * self.interval * (
            rates * self.interval < -_FASTEST
        )


def _modes(body: Map) -> tuple[np.ndarray, np.ndarray]:
    scales = body.scale[: body.size]
    rates, right = np.linalg.eig(body.tangent[1][:, : body.size] * scales / scales[:, None])
    return rates, right
