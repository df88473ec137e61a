"""A first guess at the states that were not measured."""

import math

import numpy as np

from sanode.checks import Array
from sanode.data.curve import Curve
from sanode.data.progression import filled
from sanode.fitting.frame import Run
from sanode.network.drive import Drive

_MOST_LAGS = 10


def window(runs: list[Run], hidden: int) -> float:
    """How far either side of a moment the data are read to guess its state."""
    step = float(np.median(np.concatenate([np.diff(t) for t, _ in runs])))
    each = hidden / runs[0][1].shape[1]
    wanted = max(0.6 + 0.4 * each, step * (math.ceil(each / 2) + 1))
    return min(wanted, float(np.median([t[-1] - t[0] for t, _ in runs])) / 4)


def first_paths(runs: list[Run], hidden: int, noise: float, drive: Drive | None) -> list[Array]:
    """Each run's whole states: its columns, then `hidden` more of unit spread.

    Those are the principal components of what the nearby samples add to the present one, as in a
    subspace method. Near a run's ends they are inferred from the one side that exists.
    """
    present = [filled(t, x) for t, x in runs]
    if not hidden:
        return present
    if drive is not None:
        return _driven_paths(runs, present, hidden, noise, drive)
    reach = window(runs, hidden)
    step = float(np.median(np.concatenate([np.diff(t) for t, _ in runs])))
    count = max(min(round(reach / step), _MOST_LAGS), math.ceil(hidden / present[0].shape[1] / 2))
    lags = np.linspace(0, reach, count + 1)[1:]
    curves = [Curve(t, x, noise) for (t, _), x in zip(runs, present, strict=True)]

    def shifted(offsets: Array) -> Array:
        return np.vstack([np.hstack([c(c.t + offset) for offset in offsets]) for c in curves])

    now = np.column_stack([np.vstack(present), np.ones(sum(map(len, present)))])
    since, until = (np.concatenate([np.abs(t - t[end]) for t, _ in runs]) for end in (0, -1))
    inside = (since >= reach * (1 - 1e-9)) & (until >= reach * (1 - 1e-9))
    inside |= inside.sum() <= now.shape[1]
    around = shifted(np.r_[-lags, lags])
    added = around - now @ _regression(now[inside], around[inside])
    axes = np.linalg.eigh(added[inside].T @ added[inside])[1][:, ::-1]
    guesses = added @ axes[:, :hidden]
    guesses /= np.maximum(guesses[inside].std(axis=0), 1e-12)

    for sign, room, edge in ((1, until, since < until), (-1, since, since >= until)):
        one_side = np.hstack([now, shifted(sign * np.r_[lags, lags + reach])])
        taught = inside & (room >= 2 * reach) if (inside & (room >= 2 * reach)).any() else inside
        inferred = one_side[edge & ~inside] @ _regression(one_side[taught], guesses[taught])
        guesses[edge & ~inside] = np.clip(
            inferred, *np.array([-2, 2]) * np.abs(guesses[inside]).max()
        )
    paths = np.hstack([now[:, :-1], guesses])
    return np.split(paths, np.cumsum([len(x) for x in present])[:-1])


def _driven_paths(
    runs: list[Run], present: list[Array], hidden: int, noise: float, drive: Drive
) -> list[Array]:
    """The principal components of what the past says of the future, given the future's inputs."""
    step = float(np.median(np.concatenate([np.diff(t) for t, _ in runs])))
    count = max(_MOST_LAGS, 2 * math.ceil(hidden / present[0].shape[1]))
    spacing = step * max(round(2 * window(runs, hidden) / count / step), 1)
    lags = spacing * np.arange(1, count + 1)
    curves = [Curve(t, x, noise) for (t, _), x in zip(runs, present, strict=True)]
    t = np.concatenate([t for t, _ in runs])

    def columns(offsets: Array) -> Array:
        moved = ([c(np.clip(c.t + offset, c.t[0], c.t[-1])) for offset in offsets] for c in curves)
        return np.vstack([np.hstack(parts) for parts in moved])

    def inputs(offsets: Array) -> Array:
        return np.hstack([drive.means(t + offset, spacing) for offset in offsets])

    now = np.column_stack([np.vstack(present), np.ones(len(t))])
    past = np.hstack([now, columns(-lags), inputs(-lags)])
    causes = np.hstack([past, inputs(np.r_[0, lags])])
    room = np.concatenate([np.minimum(t - t[0], t[-1] - t) for t, _ in runs])
    inside = room >= lags[-1]
    inside |= inside.sum() <= 2 * causes.shape[1]
    future = past @ _regression(causes[inside], columns(lags)[inside])[: past.shape[1]]
    added = future - now @ _regression(now[inside], future[inside])
    guesses = added @ np.linalg.eigh(added[inside].T @ added[inside])[1][:, ::-1][:, :hidden]
    guesses /= np.maximum(guesses[inside].std(axis=0), 1e-12)
    guesses = np.clip(guesses, guesses[inside].min(axis=0), guesses[inside].max(axis=0))
    return np.split(np.hstack([now[:, :-1], guesses]), np.cumsum([len(x) for x in present])[:-1])


def _regression(features: Array, targets: Array) -> Array:
    return np.linalg.lstsq(features, targets, rcond=1e-7)[0].astype(np.float64)
