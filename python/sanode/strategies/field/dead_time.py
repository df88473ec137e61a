"""How late each input acts."""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from sanode.checks import Array
from sanode.data.progression import filled
from sanode.fitting.frame import Run
from sanode.network.drive import Drive, Timing
from sanode.strategies.field.timeline import LONGEST_DEAD_TIME
from sanode.strategies.field.training import Trained, Trainer

# In the frame's unit of time.
_FINEST_SPACING = 0.15
_LAGS = 3
# A later input is believed if the regression's log-likelihood gains this much by it.
_CLEAR = 15.0


def regression_spacing(trainer: Trainer) -> float:
    return trainer.interval * math.ceil(_FINEST_SPACING / trainer.interval)


def rough_dead_times(runs: list[Run], drive: Drive, spacing: float) -> tuple[float, ...]:
    """To within a `spacing`, by how well past samples and late inputs give the next sample."""
    times, rows = [], []
    for t, x in runs:
        grid = np.arange(t[0], t[-1], spacing)
        even = np.column_stack([np.interp(grid, t, column) for column in filled(t, x).T])
        count = len(grid) - 2 * _LAGS
        if count > 0:
            times.append(grid[-count:])
            rows.append(np.hstack([even[lag : lag + count] for lag in range(2 * _LAGS + 1)]))
    lates = np.zeros(drive.u.shape[1])
    if sum(map(len, times)) < 20 * _LAGS * (len(lates) + runs[0][1].shape[1]):
        return tuple(lates.tolist())
    t, (past, present) = np.concatenate(times), np.hsplit(np.vstack(rows), [-runs[0][1].shape[1]])

    def error(m: int, late: float) -> float:
        tried = np.where(np.arange(len(lates)) == m, late, lates)
        delayed = replace(drive, timing=Timing("linear", tuple(tried)))
        inputs = [delayed.at(t - lag * spacing) for lag in range(_LAGS + 1)]
        features = np.hstack([past, *inputs, np.ones((len(t), 1))])
        weights = np.linalg.lstsq(features.T @ features, features.T @ present, rcond=1e-13)[0]
        return float(np.linalg.norm(present - features @ weights))

    longest = min(LONGEST_DEAD_TIME - spacing, max(t[-1] - t[0] for t, _ in runs) / 5)
    tried: Array = np.arange(0, longest, spacing)
    for m in range(len(lates) if len(tried) else 0):
        errors = np.array([error(m, late) for late in tried])
        if errors.min() < math.exp(-_CLEAR / len(t)) * errors[0]:
            # Earlier ones do as well, as long as the lags still reach the true one.
            lates[m] = tried[errors < errors.min() + 0.1 * (errors[0] - errors.min())][-1]
    return tuple(lates.tolist())


def with_best_dead_time(trainer: Trainer, start: Trained, m: int, reach: float) -> Trained:
    """The field trained again at the dead time of input m, within `reach`, that fits best."""
    drive, tried = start.drive, [start]
    assert drive is not None
    lates = drive.timing.dead_times

    def misfit(late: float) -> float:
        timing = replace(drive.timing, dead_times=(*lates[:m], float(late), *lates[m + 1 :]))
        near = replace(min(tried, key=lambda one: one.misfit), drive=replace(drive, timing=timing))
        tried.append(trainer.shoot(near, start.length, 4, 0.1))
        return min(tried[-1].misfit, 1e3) ** 2

    # Most inputs act at once, which one look ahead shows.
    if not lates[m] and min(misfit(reach / 8), misfit(reach / 2)) > start.misfit**2:
        return start
    bounds = max(lates[m] - reach, 0.0), min(lates[m] + reach, LONGEST_DEAD_TIME)
    options = {"maxiter": 8, "xatol": reach / 300}
    minimize_scalar(misfit, bounds=bounds, method="bounded", options=options)
    return min(tried, key=lambda one: one.misfit)
