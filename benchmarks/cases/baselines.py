"""Baselines that share no code with sanode: ARX by least squares, and the nearest match."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cases.case import Array, cached

# The inputs (n, m) and the outputs (n, d) of a run. Without inputs m is 0, and ARX is AR.
Run = tuple[Array, Array]
ORDERS = (1, 2, 3, 5, 8, 12, 20, 30, 50)


def _lagged(x: Array, count: int) -> Array:
    """Each row holds `count` consecutive rows of `x`, the oldest first."""
    return np.hstack([x[i : len(x) - count + 1 + i] for i in range(count)])


@dataclass(frozen=True)
class Arx:
    """y[n] is linear in y[n − k], ..., y[n − 1], in u[n − k], ..., u[n], and in 1."""

    order: int
    weights: Array

    @classmethod
    def fitted(cls, runs: Sequence[Run], order: int) -> "Arx":
        rows = np.vstack(
            [
                np.c_[_lagged(y[:-1], order), _lagged(u, order + 1), np.ones(len(y) - order)]
                for u, y in runs
            ]
        )
        sizes = np.linalg.norm(rows, axis=0) + np.finfo(float).tiny
        targets = np.vstack([y[order:] for _, y in runs])
        return cls(order, np.linalg.lstsq(rows / sizes, targets, rcond=None)[0] / sizes[:, None])

    def simulate(self, u: Array, first: Array) -> Array:
        """The outputs that follow the `first` ones. `u` has a row for each of both."""
        k, (known, d) = self.order, first.shape
        forcing = _lagged(u[known - k :], k + 1) @ self.weights[k * d : -1] + self.weights[-1]
        y = np.vstack([first[-k:], forcing])
        with np.errstate(all="ignore"):
            for n in range(len(forcing)):
                y[n + k] += y[n : n + k].ravel() @ self.weights[: k * d]
        return y[k:]


@cached
def _best_order(runs: Sequence[Run], most: int) -> Array:
    spread = np.vstack([y for _, y in runs]).std(axis=0)
    cuts = [4 * len(y) // 5 for _, y in runs]
    early = [(u[:cut], y[:cut]) for (u, y), cut in zip(runs, cuts, strict=True)]

    def error(order: int) -> float:
        model = Arx.fitted(early, order)
        misses = [
            model.simulate(u, y[:cut]) - y[cut:] for (u, y), cut in zip(runs, cuts, strict=True)
        ]
        with np.errstate(all="ignore"):
            return np.nan_to_num(np.mean((np.vstack(misses) / spread) ** 2), nan=np.inf)

    return np.array(min((k for k in ORDERS if k <= min(most, min(cuts) - 1)), key=error))


def best_arx(runs: Sequence[Run], most: int) -> Arx:
    """With the order, up to `most`, that simulates the last fifth of the runs best."""
    return Arx.fitted(runs, int(_best_order(runs, most)))


def nearest_match(training: Array, history: Array, count: int, window: int = 30) -> Array:
    """The `count` training rows that follow the closest match of the history's last rows."""
    matches = sliding_window_view(training[:-count], window, axis=0)
    distances = np.sum(
        ((matches - history[-window:].T) / training.std(axis=0)[:, None]) ** 2, (1, 2)
    )
    start = int(np.argmin(distances)) + window
    return training[start : start + count]
