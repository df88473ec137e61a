"""A first guess at the states that were not measured: Takens's delay coordinates."""

import math

import numpy as np

from sanode.checks import Array
from sanode.data.curve import Curve
from sanode.data.delay import copies
from sanode.fitting.training_data import TrainingData

_MOST_LAGS = 10


def hidden_paths(data: TrainingData, hidden: int) -> Array:
    """The principal components, of unit variance, of what nearby samples add to the present one.

    As in Broomhead and King (1986), but from both sides. Near a run's ends they are inferred from
    the one side that exists.
    """
    if not hidden:
        return np.empty((len(data.t), 0))
    x, each = (data.whole - data.frame.centre[: data.columns]) / data.scale, hidden / data.columns
    runs = list(zip(data.by_run(data.t), data.by_run(x), strict=True))
    curves = [Curve(t, own, float(data.noise.max())) for t, own in runs]
    since, until = (np.concatenate([np.abs(t - t[end]) for t, _ in runs]) for end in (0, -1))
    reach = max((0.6 + 0.4 * each) * data.unit, data.interval * (math.ceil(each / 2) + 1))
    reach = min(reach, float(np.median([t[-1] - t[0] for t, _ in runs])) / 4)
    count = max(min(round(reach / data.interval), _MOST_LAGS), math.ceil(each / 2))
    lags, now = np.linspace(0, reach, count + 1)[1:], np.column_stack([x, np.ones(len(x))])

    def nearby(shifts: Array) -> Array:
        return np.vstack([copies(curve, shifts) for curve in curves])

    inside = np.minimum(since, until) >= reach * (1 - 1e-9)
    inside |= inside.sum() <= now.shape[1]
    added = nearby(np.r_[-lags, lags])
    added -= now @ _regression(now[inside], added[inside])
    paths = added @ np.linalg.eigh(added[inside].T @ added[inside])[1][:, ::-1][:, :hidden]
    paths /= np.maximum(paths[inside].std(axis=0), 1e-12)
    bound = 2 * np.abs(paths[inside]).max()
    for sign, room, edge in ((1, until, since < until), (-1, since, since >= until)):
        one_side = np.hstack([now, nearby(sign * np.r_[lags, lags + reach])])
        taught = inside & (room >= 2 * reach)
        taught = taught if taught.any() else inside
        inferred = one_side[edge & ~inside] @ _regression(one_side[taught], paths[taught])
        paths[edge & ~inside] = np.clip(inferred, -bound, bound)
    return paths


def _regression(features: Array, targets: Array) -> Array:
    return np.linalg.lstsq(features, targets, rcond=1e-7)[0].astype(np.float64)
