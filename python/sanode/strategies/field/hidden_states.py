"""A first guess at the states that were not measured."""

import math

import numpy as np

from sanode.checks import Array
from sanode.data.curve import Curve
from sanode.data.delay import copies
from sanode.data.progression import filled
from sanode.fitting.frame import Run
from sanode.network.drive import Drive

_MOST_LAGS = 10


def window(runs: list[Run], hidden: int) -> float:
    """How far either side of a moment the data are read to guess its state."""
    each = hidden / runs[0][1].shape[1]
    wanted = max(0.6 + 0.4 * each, _usual_step(runs) * (math.ceil(each / 2) + 1))
    return min(wanted, float(np.median([t[-1] - t[0] for t, _ in runs])) / 4)


def first_paths(runs: list[Run], hidden: int, noise: float, drive: Drive | None) -> list[Array]:
    """Each run's whole states: its columns, then `hidden` more of unit spread.

    Those are the principal components of what delayed copies add to the present sample, as in a
    subspace method.
    """
    present = [filled(t, x) for t, x in runs]
    if not hidden:
        return present
    embedding = _Embedding(runs, present, hidden, noise)
    guesses = embedding.free() if drive is None else embedding.driven(drive)
    paths = np.hstack([np.vstack(present), guesses])
    return np.split(paths, np.cumsum([len(x) for x in present])[:-1])


class _Embedding:
    """Its arrays have a row for each sample of each run."""

    def __init__(self, runs: list[Run], present: list[Array], hidden: int, noise: float) -> None:
        self.curves = [Curve(t, x, noise) for (t, _), x in zip(runs, present, strict=True)]
        self.hidden, self.each = hidden, hidden / present[0].shape[1]
        self.reach, self.step = window(runs, hidden), _usual_step(runs)
        self.since = np.concatenate([t - t[0] for t, _ in runs])
        self.until = np.concatenate([t[-1] - t for t, _ in runs])
        self.now = np.column_stack([np.vstack(present), np.ones(len(self.since))])

    def free(self) -> Array:
        """From both sides. Near a run's ends, inferred from the one side that exists."""
        reach, since, until = self.reach, self.since, self.until
        count = max(min(round(reach / self.step), _MOST_LAGS), math.ceil(self.each / 2))
        lags = np.linspace(0, reach, count + 1)[1:]
        inside = np.minimum(since, until) >= reach * (1 - 1e-9)
        inside |= inside.sum() <= self.now.shape[1]
        guesses = self._components(self._copies(np.r_[-lags, lags]), inside)
        bound = 2 * np.abs(guesses[inside]).max()
        for sign, room, edge in ((1, until, since < until), (-1, since, since >= until)):
            one_side = np.hstack([self.now, self._copies(sign * np.r_[lags, lags + reach])])
            taught = inside & (room >= 2 * reach)
            taught = taught if taught.any() else inside
            inferred = one_side[edge & ~inside] @ _regression(one_side[taught], guesses[taught])
            guesses[edge & ~inside] = np.clip(inferred, -bound, bound)
        return guesses

    def driven(self, drive: Drive) -> Array:
        """From what the past says of the future, given the future's inputs."""
        count = max(_MOST_LAGS, 2 * math.ceil(self.each))
        spacing = self.step * max(round(2 * self.reach / count / self.step), 1)
        lags = spacing * np.arange(1, count + 1)
        t = np.concatenate([curve.t for curve in self.curves])

        def inputs(shifts: Array) -> Array:
            return np.hstack([drive.means(t + shift, spacing) for shift in shifts])

        past = np.hstack([self.now, self._copies(-lags), inputs(-lags)])
        causes = np.hstack([past, inputs(np.r_[0, lags])])
        inside = np.minimum(self.since, self.until) >= lags[-1]
        inside |= inside.sum() <= 2 * causes.shape[1]
        future = past @ _regression(causes[inside], self._copies(lags)[inside])[: past.shape[1]]
        guesses = self._components(future, inside)
        return np.clip(guesses, guesses[inside].min(axis=0), guesses[inside].max(axis=0))

    def _copies(self, shifts: Array) -> Array:
        return np.vstack([copies(curve, shifts) for curve in self.curves])

    def _components(self, values: Array, inside: np.ndarray) -> Array:
        """The principal ones of what `values` add to the present sample, in the rows `inside`."""
        added = values - self.now @ _regression(self.now[inside], values[inside])
        axes = np.linalg.eigh(added[inside].T @ added[inside])[1][:, ::-1]
        guesses = added @ axes[:, : self.hidden]
        return guesses / np.maximum(guesses[inside].std(axis=0), 1e-12)


def _usual_step(runs: list[Run]) -> float:
    return float(np.median(np.concatenate([np.diff(t) for t, _ in runs])))


def _regression(features: Array, targets: Array) -> Array:
    return np.linalg.lstsq(features, targets, rcond=1e-7)[0].astype(np.float64)
