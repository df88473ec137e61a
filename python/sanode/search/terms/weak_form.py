"""Regression of slopes on terms without differences of noise: the weak form of SINDy.

As in Messenger and Bortz (2021), both sides are averaged under smooth bumps, and the derivative is
moved to the bump by parts.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from sanode.checks import Array
from sanode.data.curve import Curve
from sanode.fitting.frame import root_mean_square
from sanode.fitting.training_data import TrainingData
from sanode.network.drive import Timing
from sanode.search.terms.admissible import is_admissible
from sanode.search.terms.selection import Subsets, prices_of
from sanode.search.terms.term import Shape, Term, shapes_in, values_of

# A bump is (1 − s²) to this power. It reaches so many rows either way, or a unit of time if that
# is more, which makes the trapezoidal rule good to about eight digits.
_POWER, _REACH, _MOST_REACH = 8, 8, 40
_MOST_WINDOWS, _VALUES_AT_ONCE = 3000, 2**23
# The share of the slopes that the quadrature itself may miss.
_RESOLUTION = 1e-5
_REFINEMENTS = 4


class WeakForm:
    """The means of any term over the windows are `means` times its values at the `points`."""

    def __init__(self, data: TrainingData, paths: Array, timing: Timing, origins: Array) -> None:
        points, means, slopes, self.independent = [], [], [], 0.0
        self.data, stride = data, max(len(data.t) / _MOST_WINDOWS, 1)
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
            self.independent += min(len(places), 2 * len(t) / rows)
        self.points, self.slopes = np.vstack(points), np.vstack(slopes)
        self.means = scipy.sparse.block_diag(means, "csr")

    def features(self, terms: Sequence[Term]) -> tuple[Array, Array]:
        """The terms' means over their RMS, and that. One that is not finite or admissible is 0."""
        count = max(_VALUES_AT_ONCE // len(self.points), 1)
        parts = [
            self.means @ values_of(terms[k : k + count], self.points)
            for k in range(0, len(terms), count)
        ]
        found = np.hstack([self.slopes[:, :0], *parts])
        found[:, ~np.isfinite(found).all(axis=0)] = 0
        found[:, [not is_admissible(term, self.points.shape[1], self.data) for term in terms]] = 0
        sizes = root_mean_square(found)
        return found / np.where(sizes > 0, sizes, 1), np.where(sizes > 0, sizes, 1)

    def coefficients(self, terms: Sequence[Term], ridge: float = 1e-12) -> Array:
        """Of every term in every component, (components, terms)."""
        features, sizes = self.features(terms)
        gram = features.T @ features + ridge * len(features) * np.eye(len(terms))
        return np.linalg.solve(gram, features.T @ self.slopes).T / sizes

    def sparse(self, library: list[Term], components: Sequence[int], most: int) -> list[list[Term]]:
        """The terms that each of these components asks for, with their constants fitted."""
        features, found = self.features(library)[0], []
        gram, most = features.T @ features, max(min(most, int(self.independent / 2)), 1)
        for j in components:
            target = self.slopes[:, j] / (root_mean_square(self.slopes[:, [j]])[0] or 1.0)
            terms, own, square, kept = library, features, gram, []
            for _ in range(_REFINEMENTS):
                cost = target @ target, _RESOLUTION**2 * len(target)
                subsets = Subsets(
                    square,
                    target @ own,
                    *cost,
                    self.independent,
                    prices_of(terms, self.independent),
                )
                chosen, before = (
                    [terms[k] for k in subsets.best(most, kept)],
                    [terms[k] for k in kept],
                )
                if chosen == before or (refined := self._refined(chosen, target)) == chosen:
                    break
                more = self.features(fresh := [term for term in refined if term not in library])[0]
                terms, own, across = library + fresh, np.hstack([features, more]), features.T @ more
                square, kept = (
                    np.block([[gram, across], [across.T, more.T @ more]]),
                    list(dict.fromkeys(map(terms.index, refined))),
                )
            found.append(chosen)
        return found

    def _refined(self, terms: list[Term], target: Array) -> list[Term]:
        """With the constants that fit best, by variable projection."""
        shapes = [shape for shape in shapes_in(terms) if shape.constants]
        if not shapes:
            return terms
        first = np.concatenate([shape.constants for shape in shapes])
        units = np.where(first != 0, np.abs(first), 1.0)
        edges = np.cumsum([len(shape.constants) for shape in shapes])[:-1]
        fixed = np.linalg.qr(
            self.features([term for term in terms if term.shape not in shapes])[0]
        )[0]

        def moved(shares: Array) -> list[Term]:
            parts = zip(shapes, np.split(shares * units, edges), strict=True)
            new: dict[Shape | None, Shape] = {
                shape: shape.with_constants(own) for shape, own in parts
            }
            return [replace(term, shape=new.get(term.shape, term.shape)) for term in terms]

        def residuals(shares: Array) -> Array:
            varying = [
                new for new, old in zip(moved(shares), terms, strict=True) if old.shape in shapes
            ]
            columns = np.column_stack([self.features(varying)[0], target])
            columns -= fixed @ (fixed.T @ columns)
            return (
                columns[:, -1]
                - columns[:, :-1] @ np.linalg.lstsq(columns[:, :-1], columns[:, -1], rcond=1e-9)[0]
            )

        bounds = np.array([pair for shape in shapes for pair in shape.bounds]).T / units
        found = scipy.optimize.least_squares(
            residuals, first / units, bounds=bounds, ftol=1e-3, gtol=None, max_nfev=20
        )
        return moved(found.x)
