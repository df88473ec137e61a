"""The settings of a model's extended Kalman filter, as the exports write it."""

import math
from dataclasses import dataclass

import numpy as np

from sanode.checks import Array
from sanode.fields.kernels.kalman import _LOST, _SURPRISE
from sanode.models.model import Model
from sanode.network.substeps import MOST_SUBSTEPS

# Inputs are remembered for samples that come up to this many times as often as in training.
_DENSER = 4
# An endless memory, as a number that every form of export can write.
_FOR_EVER = 1e30


@dataclass(frozen=True, eq=False)
class Estimator:
    mean: Array
    covariance: Array
    """With the `mean`, what is known of the state before any sample."""
    starts_at_sample: bool
    """Whether the first sample takes the place of the mean's first components."""
    copies: bool
    """Whether a whole sample is the state, with nothing to filter."""
    noise: Array
    """Each column's variance."""
    drift: Array
    """What each state's variance gains in a unit of time, times memory² / the sampling step."""
    memory: float
    gain: Array | None
    interval: float
    step: float | None
    """The longest step, or None for a linear field."""
    is_exponential: bool
    remembered: int
    """The number of past samples of the inputs that the dead times need."""
    lost, surprise, most_steps = _LOST, _SURPRISE, MOST_SUBSTEPS

    @classmethod
    def of(cls, model: Model, sample_step: float) -> "Estimator":
        observer, course = model.observer, model._course(model.starts[0], model.starts[0], None)
        noise, drift = observer.variances()
        is_linear, late = course.field.is_linear, max(model._inputs.timing.dead_times, default=0)
        return cls(
            mean=course.known.mean(axis=0),
            covariance=observer.first_covariance(course),
            starts_at_sample=not course.is_linear and course.field.output is None,
            copies=observer.copies(course),
            noise=noise,
            drift=drift,
            memory=min(observer.memory, _FOR_EVER),
            gain=None if observer.gain is None else np.reshape(observer.gain, (model.dim, -1)),
            interval=observer.interval,
            step=None if is_linear else observer.step,
            is_exponential=is_linear or observer.stepper == "rosenbrock",
            remembered=3 + math.ceil(_DENSER * late / sample_step),
        )
