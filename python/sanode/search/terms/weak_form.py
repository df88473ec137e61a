"""Regression of slopes on terms without differences of noise: the weak form of SINDy.

As in Messenger and Bortz (2021), both sides are averaged under smooth bumps, and the derivative is
moved to the bump by parts.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from sanode.checks import Array
from sanode.data.curve import Curve
from sanode.fitting.frame import root_mean_square
from sanode.fitting.training_data import TrainingData
from sanode.network.drive import Timing
from sanode.search.terms.admissible import Rules
from sanode.search.terms.term import Term, values_of

# A bump is (1 − s²) to this power. It reaches so many rows either way, or a unit of time if that
# is more, which makes the trapezoidal rule good to about eight digits.
_POWER, _REACH, _MOST_REACH = 8, 8, 40
_MOST_WINDOWS, _VALUES_AT_ONCE = 3000, 2**23


class WeakForm:
    """The means of any term over the windows are `means` times its values at the `points`."""

    def __init__(self, data: TrainingData, paths: Array, timing: Timing, origins: Array) -> None:
        points, means, slopes, errors, self.independent = [], [], [], [], 0.0
        scale = paths.std(axis=0) + 1e-300
        self.rules, stride = Rules(data, len(origins)), max(len(data.t) / _MOST_WINDOWS, 1)
        for (t, _), x, drive in zip(
            data.runs, data.by_run(paths), data.drives(timing), strict=True
        ):
            reach = int(np.clip(0.5 * data.unit / data.interval, _REACH, _MOST_REACH))
            steps = np.diff(t)
            even = len(t) > 4 * reach and np.ptp(steps) < 1e-3 * steps[0]
            # Other samples are interpolated at even points, over windows of fewer rows.
            rows = reach if even else max(min(reach // 2, len(t) // 12), 1)
            middles = np.arange(rows, len(t) - rows, max(stride, rows / 4)).astype(int)
            firsts, lasts = (middles - rows, middles + rows) if len(t) > 2 else ([0], [1])
            s = np.linspace(-1, 1, 2 * reach + 1)
            halves = (t[lasts] - t[firsts])[:, None] / 2
            if even:
                times, places = t, middles[:, None] + np.arange(-reach, reach + 1)
            else:
                times = (t[firsts][:, None] + halves * (s + 1)).ravel()
                x, places = (
                    Curve(t, x, float(data.noise.max()))(times),
                    np.arange(len(times)).reshape(-1, len(s)),
                )
            width = float(np.median(halves)) / reach
            inputs = (
                np.empty((len(times), 0))
                if drive is None
                else drive.means(times - width / 2, width)
            )
            bump, fall = (1 - s**2) ** _POWER, 2 * _POWER * s * (1 - s**2) ** (_POWER - 1)
            weights, edges = (
                np.tile(bump / bump.sum(), len(places)),
                np.arange(0, places.size + 1, len(s)),
            )
            points.append(np.hstack([x, inputs]) - origins)
            means.append(
                scipy.sparse.csr_array((weights, places.ravel(), edges), (len(places), len(times)))
            )
            slopes.append(np.einsum("r,wrj->wj", fall / bump.sum(), x[places] - x[0]) / halves)
            errors.append(means[-1] @ _roughness(x / scale) if even else np.zeros(len(places)))
            self.independent += min(len(places), 2 * len(t) / rows)
        # A spike that the samples barely resolve must not outweigh all the smooth stretches.
        error = np.concatenate(errors)
        trust = (
            np.minimum(2 * (np.median(error) + 1e-300) / (error + 1e-300), 1)
            if error.all()
            else np.ones(len(error))
        )
        self.points, self.slopes = np.vstack(points), trust[:, None] * np.vstack(slopes)
        self.means = scipy.sparse.csr_array(
            scipy.sparse.diags(trust) @ scipy.sparse.block_diag(means, "csr")
        )

    @classmethod
    def of_values(cls, data: TrainingData, points: Array, values: Array) -> "WeakForm":
        """The same regression on a function's own `values`, at points less their origins."""
        own, rows = cls.__new__(cls), slice(None, None, -(-len(points) // _MOST_WINDOWS))
        own.points, own.slopes, own.rules = points[rows], values[rows], Rules(data, points.shape[1])
        own.independent = float(len(own.points))
        own.means = scipy.sparse.csr_array(scipy.sparse.identity(len(own.points)))
        return own

    def features(self, terms: Sequence[Term]) -> tuple[Array, Array]:
        """The terms' means over their RMS, and that. One that is not finite or admissible is 0."""
        count = max(_VALUES_AT_ONCE // len(self.points), 1)
        parts = [
            self.means @ values_of(terms[k : k + count], self.points)
            for k in range(0, len(terms), count)
        ]
        found = np.hstack([self.slopes[:, :0], *parts])
        found[:, ~np.isfinite(found).all(axis=0)] = 0
        found[:, [not self.rules.allows(term) for term in terms]] = 0
        sizes = root_mean_square(found)
        return found / np.where(sizes > 0, sizes, 1), np.where(sizes > 0, sizes, 1)

    def coefficients(self, terms: Sequence[Term], ridge: float = 1e-12) -> Array:
        """Of every term in every component, (components, terms)."""
        features, sizes = self.features(terms)
        gram = features.T @ features + ridge * len(features) * np.eye(len(terms))
        return np.linalg.solve(gram, features.T @ self.slopes).T / sizes


def _roughness(x: Array) -> Array:
    """At each row, the size of high differences. Where those are large, so is a mean's error."""
    return np.pad(np.abs(np.diff(x, _POWER, axis=0)).max(axis=1), _POWER // 2, mode="edge")
