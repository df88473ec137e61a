"""A first guess at how late each input acts."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from sanode.fitting.training_data import TrainingData
from sanode.network.drive import Timing
from sanode.search.folds import LONGEST_DEAD_TIME
from sanode.search.linear.subspace import sampling, sequences

_LAGS, _MOST_ROWS, _MOST_SHIFTS = 3, 3000, 100
# A later input is believed if the regression's log-likelihood gains this much by it.
_CLEAR = 15.0


def likely_timings(data: TrainingData, timing: Timing, finds_dead_times: bool) -> list[Timing]:
    """This one, and that whose dead times let a short ARX model fit best, if they differ."""
    if not (finds_dead_times and data.is_driven):
        return [timing]
    kept = vars(data).setdefault("_dead_times", {})
    if timing not in kept:
        kept[timing] = replace(
            timing, dead_times=tuple((sampling(data) * _shifts(data, timing)).tolist())
        )
    return list(dict.fromkeys([timing, kept[timing]]))


def _shifts(data: TrainingData, timing: Timing) -> np.ndarray:
    runs, shifts = sequences(data, timing), np.zeros(data.inputs, int)
    most = min(
        int(LONGEST_DEAD_TIME * data.unit / sampling(data)), max(map(len, runs)) // 5, _MOST_SHIFTS
    )
    edges = np.cumsum([0, *map(len, runs)])
    rows = np.concatenate([np.arange(a + most + 2 * _LAGS, b) for a, b in pairwise(edges)])
    rows = rows[:: -(-len(rows) // _MOST_ROWS) or 1]
    y, u = np.hsplit(np.vstack(runs), [data.columns])
    if len(rows) < 10 * _LAGS * (data.inputs + 2 * data.columns) or not most:
        return shifts
    past = np.column_stack(
        [np.ones(len(rows)), *(y[rows - lag] for lag in range(1, 2 * _LAGS + 1))]
    )

    def error(m: int, shift: int) -> float:
        tried, inputs = np.where(np.arange(data.inputs) == m, shift, shifts), np.arange(data.inputs)
        features = np.hstack(
            [past, *(u[rows[:, None] - tried - lag, inputs] for lag in range(1, _LAGS + 1))]
        )
        gram = features.T @ features + 1e-12 * len(rows) * np.eye(features.shape[1])
        left = y[rows] - features @ np.linalg.solve(gram, features.T @ y[rows])
        return float(np.exp(np.log(np.linalg.norm(left, axis=0) + 1e-300).mean()))

    for m in range(data.inputs):
        errors = np.array([error(m, shift) for shift in range(most)])
        if errors.min() < math.exp(-_CLEAR / len(rows)) * errors[0]:
            # Shorter ones do as well, as long as the lags still reach the true one.
            shifts[m] = np.flatnonzero(errors < errors.min() + 0.1 * (errors[0] - errors.min()))[-1]
    return shifts
