"""The stepper and the steps whose error is far below what training can resolve."""

from dataclasses import replace

import numpy as np

from sanode.checks import Array
from sanode.fields.field import Field
from sanode.fields.rollout import FieldRollout, Samples
from sanode.fields.steppers import STEPPERS
from sanode.fitting.estimate import Estimate
from sanode.fitting.training_data import TrainingData
from sanode.network.arrays import FieldArrays
from sanode.network.kernels.runge_kutta import Indices
from sanode.network.substeps import MOST_SUBSTEPS

# The least RMS residual that is usually worth any work, over the columns' scales.
FLOOR = 1e-7
# The error of the steps over an interval, as a share of the RMS residual, and at the least.
_SHARE, _ROUNDING = 0.01, 2e-15
# A driven plant forgets such errors, most of which are those of its fastest mode.
_DRIVEN, _ROUNDS = 5.0, 4
# A step times a rate. Classical Runge–Kutta is stable up to about 2.8.
_STABLE_STEP = 2.0
# With more explicit steps an interval than this, implicit ones are tried. Each costs three.
_STIFF, _IMPLICIT_COST = 12, 3
# No field is worth more steps than so many in all, or so many an interval.
_MOST_NODES, _MOST_EACH = 50_000, 16


def with_fine_steps(estimate: Estimate, data: TrainingData, floor: float = FLOOR) -> Estimate:
    """By Richardson's estimate: each interval is taken in its steps, and in twice as many.

    An RMS residual below the `floor` gets no finer steps.
    """
    field, ones = estimate.field, np.ones(len(data.t), np.int64)
    if field.is_linear and data.track(field.encoding, estimate.timing, ones).grid.has_few_lengths:
        return replace(estimate, stepper="exact", counts=ones)
    misfit = float(np.clip(estimate.misfit, floor, 0.1))
    stepper = "dopri5" if misfit < FLOOR else "rk4"
    stepper = "rosenbrock" if estimate.stepper == "rosenbrock" else stepper
    counts = ones if estimate.counts is None else estimate.counts
    if isinstance(field.body, FieldArrays):
        # The kernels of a network alone have only the recipe's methods.
        return replace(estimate, counts=_counts(estimate, data, estimate.stepper, counts, misfit))
    counts = _counts(estimate, data, stepper, counts, misfit)
    if stepper != "rosenbrock":
        counts = np.maximum(counts, _fewest_stable(field, data))
    if stepper == "rk4" and counts.mean() > _STIFF and _is_stiff(estimate, data, counts):
        implicit = _counts(estimate, data, "rosenbrock", ones, misfit)
        # Explicit steps that are at their limit may still be unstable.
        if _IMPLICIT_COST * implicit.sum() < counts.sum() or counts.max() > implicit.max():
            stepper, counts = "rosenbrock", implicit
    return replace(estimate, stepper=stepper, counts=counts)


def _fewest_stable(field: Field, data: TrainingData) -> Indices:
    """A mode that has died out hides a slightly unstable step from Richardson's estimate."""
    jacobian = np.nan_to_num(field.rate.tangent[1][:, : field.dim], posinf=0, neginf=0)
    fastest = np.abs(np.linalg.eigvals(jacobian)).max()
    return np.clip(np.ceil(fastest * data.steps / _STABLE_STEP), 1, _STIFF).astype(np.int64)


def _is_stiff(estimate: Estimate, data: TrainingData, counts: Indices) -> bool:
    """Whether it is stability that keeps many of the steps short."""
    rows = np.linspace(0, len(counts) - 2, 50).astype(int)
    jacobians = estimate.field.rate.evaluated(estimate.points(data)[rows], estimate.field.dim)[1]
    rates = -np.linalg.eigvals(np.nan_to_num(jacobians, posinf=0, neginf=0)).real.min(axis=1)
    return bool(np.mean(rates * data.steps[rows] > np.maximum(counts[rows] / 4, _STIFF)) > 0.1)


def _counts(
    estimate: Estimate, data: TrainingData, stepper: str, counts: Indices, misfit: float
) -> Indices:
    allowed = max(_SHARE * misfit * (_DRIVEN if data.is_driven else 1), _ROUNDING)
    rows, scales = np.flatnonzero(data.steps > 0), estimate.field.state_scales()
    for turn in range(_ROUNDS):
        coarse, fine = (interval_ends(estimate, data, stepper, k * counts, rows) for k in (1, 2))
        with np.errstate(all="ignore"):
            rounding = _ROUNDING * np.abs(fine) / scales
            excess = np.max(np.abs(coarse - fine) / scales / (allowed + rounding), axis=1)
        factors = np.nan_to_num(excess, nan=np.inf) ** (1 / STEPPERS[stepper][2])
        if factors.max() <= 1 and (turn or factors.max() > 0.4):
            break
        wanted = np.ones(len(counts))
        wanted[rows] = counts[rows] * np.clip(1.3 * factors, 1 / 2, 6)
        # Training moves the paths, and with them the places where the field is fast.
        wanted = np.maximum(wanted, 0.7 * np.maximum(np.roll(wanted, 1), np.roll(wanted, -1)))
        wanted = np.minimum(wanted, MOST_SUBSTEPS)
        wanted *= min(max(_MOST_NODES, _MOST_EACH * len(counts)) / wanted.sum(), 1)
        counts, before = np.maximum(np.ceil(wanted), 1).astype(np.int64), counts
        if factors.max() < 2 or np.array_equal(counts, before):
            break
    return counts


def interval_ends(
    estimate: Estimate, data: TrainingData, stepper: str, counts: Indices, rows: Indices
) -> Array:
    """The state that each of these rows leads to at the next one."""
    field = estimate.field
    track = data.track(field.encoding, estimate.timing, counts)
    block, _ = track.block(rows, rows + 1, data.x, estimate.paths)
    assert block.grid is not None and block.starts is not None
    nothing = Samples(np.empty(0, np.int64), np.empty((0, 0)), np.empty((0, 0)))
    moving = Field(field.rate, None, field.encoding, field.period)
    return FieldRollout(moving, stepper, block.grid, nothing, block.starts).ends
