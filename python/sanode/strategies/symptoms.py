"""What a trial field shows of the data: that they die away, or that their runs share a clock."""

import math

import numpy as np

from sanode.checks import Array
from sanode.data.progression import filled
from sanode.fields.flow import flow
from sanode.fitting.estimate import Estimate
from sanode.fitting.training_data import TrainingData
from sanode.models.field import FieldModel
from sanode.strategies.survey import Surveyed

_MOMENTS, _MOST_RUNS, _FEWEST_RUNS = 40, 60, 3
# Of the squared misses, the share that the other runs' misses at the same time must explain.
_SHARED = 0.5
# In the time that the state takes to move by its spread.
_LONGEST_DECAY = 4e4


def dies_away(estimate: Estimate, data: TrainingData) -> bool:
    """Whether it loses amplitude over the data's span already, and goes on losing it."""
    field, span, longest = estimate.field, data.span, _LONGEST_DECAY * data.unit
    if span > longest / 4:
        return False
    run = max(range(len(data.runs)), key=lambda run: np.ptp(data.runs[run][0]))
    states = data.by_run(estimate.paths)[run]

    def swing(after: float) -> float:
        t = after + np.linspace(0, min(span, 100 * data.unit), 1000)
        path = flow(field, states[0], np.append(0, t))[1:]
        path = field.shown(path, path[:, :0], data.columns) / data.scale
        # Tapered, so that a part of a cycle at either end makes no difference.
        variance = np.cov(path.T, aweights=np.hanning(len(t)) ** 2)
        return math.sqrt(np.trace(np.atleast_2d(variance)))

    first, noise = swing(0), estimate.misfit * math.sqrt(data.columns)
    lost = 1 - swing(span) / first if first else 1.0
    if not lost > 1e-3 + 10 * noise / math.sqrt(len(states)):
        return False
    # A cycle would level off, long before most of the amplitude is gone.
    spans = min(5 / lost, longest / span)
    return swing(spans * span) < first / (1 + min(lost * spans / 2, 2))


def runs_share_a_clock(data: Surveyed, model: FieldModel) -> bool:
    """Whether what a field without hidden states misses over a short time is alike across runs."""
    runs = list(zip(data.t, data.x, strict=True))[:: -(-len(data) // _MOST_RUNS)]
    start, end = (float(np.median([t[row] for t, _ in runs])) for row in (0, -1))
    span = min(0.5 * data.frame.unit, (end - start) / 4)
    left, total = np.zeros(2), 0.0
    for moment in np.linspace(start, end - span, _MOMENTS):
        found = [
            _miss(model, t, filled(t, x), moment, span) for t, x in runs if t[0] <= moment < t[-1]
        ]
        if len(found) < _FEWEST_RUNS:
            continue
        states, misses = np.nan_to_num(np.swapaxes(found, 0, 1) / data.frame.scale)
        total += np.sum(misses**2)
        ones = np.ones((len(states), 1))
        # A force moves all runs alike, and a changing coefficient in proportion to their states.
        affine = np.hstack([ones, states]) if len(states) > data.dim + 2 else ones
        left += [_unexplained(ones, misses), _unexplained(affine, misses)]
    return bool(left.min() < (1 - _SHARED) * total)


def _miss(model: FieldModel, t: Array, x: Array, moment: float, span: float) -> tuple[Array, Array]:
    first = int(np.searchsorted(t, moment, side="right")) - 1
    last = int(np.clip(np.searchsorted(t, moment + span), first + 1, len(t) - 1))
    return x[first], model._follow(x[first], t[[first, last]], None)[-1] - x[last]


def _unexplained(features: Array, targets: Array) -> float:
    """The squared error of a regression at each row, when that row is left out."""
    hat = features @ np.linalg.pinv(features)
    return float(
        np.sum(((targets - hat @ targets) / np.maximum(1 - hat.diagonal(), 1e-6)[:, None]) ** 2)
    )
