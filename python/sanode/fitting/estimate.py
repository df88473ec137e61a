"""A field in training, with all that goes with it."""

import dataclasses
import math
from dataclasses import dataclass, replace

import numpy as np

from sanode.checks import Array
from sanode.fields.field import Field
from sanode.fields.rollout import NO_GAIN
from sanode.fitting.training_data import TrainingData
from sanode.fitting.unknowns import Unknowns, natural_scales
from sanode.network.drive import Timing
from sanode.network.kernels.runge_kutta import Indices

_POINTS_FOR_SCALES = 500


@dataclass(frozen=True, eq=False)
class Belief:
    """A Gaussian prior on each weight: its `centre`, and its standard deviation over its scale."""

    scale: Array
    centre: Array
    deviation: Array
    lower: Array | float = -math.inf
    upper: Array | float = math.inf


@dataclass(frozen=True, eq=False)
class Estimate:
    """A field, and the `paths` by which it explains the data: its state at each of their rows."""

    field: Field
    paths: Array
    timing: Timing
    gain: Array = dataclasses.field(default_factory=NO_GAIN.copy)
    """That of an innovations model, which is trained on its errors one sample ahead."""
    drifts: int = 0
    """How many of the last states are disturbances, which decay and do nothing else."""
    belief: Belief | None = None
    stepper: str = "rk4"
    counts: Indices | None = None
    """The number of steps after each row."""
    weights: Array | None = None
    """Those of the columns' errors, each over its scale. Their geometric mean is 1."""
    length: float = 0.0
    continuity: float = 0.0
    """As in the stage that it was last trained by."""
    misfit: float = 1.0
    """The RMS residual, over the columns' scales."""
    redundancy: float = 1.0
    """How many residuals are worth one independent one. Smooth residuals are weak evidence."""
    covariance: Array | None = None
    """Of the field's weights, if it was asked for."""

    @property
    def size(self) -> int:
        """The number of weights that are fitted."""
        assert self.belief is not None
        return int(np.count_nonzero(self.belief.scale))

    def points(self, data: TrainingData) -> Array:
        """The field's arguments at each row."""
        return np.hstack([self.paths, self.field.time_features(data.t), data.rates(self.timing)])

    def residuals(self, data: TrainingData) -> Array:
        """The model's columns less the samples, over their scales."""
        shown = self.field.shown(self.paths, data.acting(self.timing), data.columns)
        return (shown - data.x) / data.scale

    def unknowns(self) -> Unknowns:
        assert self.belief is not None
        return Unknowns(self.field, self.belief.scale, self.gain)

    def believing(
        self, data: TrainingData, terms: float = 30.0, inner: float = 1.0, outer: float = 1.0
    ) -> "Estimate":
        """With a prior about its present weights, of these standard deviations by kind.

        Outer weights are drawn towards 0, so that a network adds no more than the data ask for.
        """
        field, states = self.field, self.field.state_scales()
        rows = slice(None, None, -(-len(self.paths) // _POINTS_FOR_SCALES))
        points = self.points(data)[rows]
        parts = [(field.rate, points, states / data.unit)]
        if field.output is not None:
            clock = slice(field.dim, points.shape[1] - data.inputs)
            parts.append((field.output, np.delete(points, clock, axis=1), data.scale))
        scales = [natural_scales(*part) for part in parts]
        centres, deviations = [], []
        for part, _, _ in parts:
            centres.append(part.with_layer(part.inner, 0 * part.outer).theta)
            counts = part.inner.size, part.outer.size, part.theta.size - part.layer.size
            deviations.append(np.repeat([inner, outer, terms], counts))
        scales.append(np.outer(states, 1 / data.scale).ravel()[: self.gain.size])
        centres.append(self.gain.ravel())
        deviations.append(np.ones(self.gain.size))
        upper = np.full(sum(map(len, scales)), math.inf)
        decays = np.flatnonzero(field.rate.terms.table[:, 0] >= field.dim - self.drifts)
        upper[field.rate.layer.size + decays] = 0.0
        scale, centre, deviation = map(np.concatenate, (scales, centres, deviations))
        belief = Belief(scale, centre, deviation, upper=upper)
        return replace(self, belief=belief, covariance=None)
