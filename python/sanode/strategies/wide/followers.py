"""How many components need dynamics of their own, and the read-out of those that only follow."""

from dataclasses import replace

import numpy as np

from sanode.checks import Array
from sanode.fitting.placement import candidate_units, covering_odds
from sanode.models.reduction import Reduction, features

_COUNTS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32)
_MOST_UNITS, _MOST_ROWS, _STEEPEST = 300, 6000, 1.5
_RIDGES = np.geomspace(1e-10, 1, 11)
# Fewer components are taken if their error is within this factor, or below this many spreads.
_AS_GOOD, _GOOD = 1.3, 1e-3


def with_leaders(reduction: Reduction, count: int, coordinates: Array) -> Reduction:
    """The reduction that reads its other components out of the first `count`, as in these rows."""
    inner, outer = _regression(coordinates[:, :count], coordinates[:, count:-1])
    found = replace(reduction, inner=inner, outer=outer)
    return replace(found, sizes=np.array([found.sizes[0], found.misses(coordinates).max()]))


def leaders_needed(now: Array, inputs: Array, later: Array, held: np.ndarray, size: float) -> int:
    """The fewest components from which a regression forecasts all the `later` coordinates.

    It is fitted to the rows that are not `held`, and judged on both kinds. `size` is one spread.
    """
    counts = [count for count in _COUNTS if count < now.shape[1] - 1]
    errors: dict[int, float] = {}
    for count in [*counts, now.shape[1] - 1][: len(_COUNTS)]:
        given = np.hstack([now[:, :count], inputs])
        inner, outer = _regression(given[~held], later[~held, :-1])
        squares = np.sum((features(given, inner) @ outer - later[:, :-1]) ** 2, axis=1)
        squares += later[:, -1] ** 2
        parts = [squares[rows].mean() for rows in (held, ~held) if rows.any()]
        errors[count] = float(np.sqrt(np.mean(parts))) / size
        if errors[count] < _GOOD:
            return count
    return next(count for count in errors if errors[count] <= _AS_GOOD * min(errors.values()))


def _regression(given: Array, targets: Array) -> tuple[Array, Array]:
    """Units placed among the data, and outer weights with a ridge for each target.

    The ridge is on the units alone, and is chosen by generalized cross-validation.
    """
    rows = slice(None, None, -(-len(given) // _MOST_ROWS))
    given, targets = given[rows], targets[rows]
    centre, spread = given.mean(axis=0), np.where(np.ptp(given, axis=0) > 0, given.std(axis=0), 1)
    scaled, count = (
        (given - centre) / spread,
        min(_MOST_UNITS, len(given) // 4) * bool(targets.size),
    )
    inner = candidate_units(
        scaled, count, _STEEPEST, covering_odds(scaled), np.random.default_rng(0)
    )
    units, plain = np.hsplit(features(scaled, inner), [count])
    solver = np.linalg.pinv(plain)
    left = targets - plain @ (solver @ targets)
    basis, values, back = np.linalg.svd(units - plain @ (solver @ units), full_matrices=False)
    along = basis.T @ left
    shares = values**2 / (values**2 + _RIDGES[:, None] * len(given))
    misses = np.sum((left - basis @ along) ** 2, axis=0) + (1 - shares) ** 2 @ along**2
    free = np.maximum(len(given) - plain.shape[1] - shares.sum(axis=1), 1)
    ridges = _RIDGES[np.argmin(misses / free[:, None] ** 2, axis=0)] * len(given)
    outer = back.T @ (values[:, None] / (values[:, None] ** 2 + ridges) * along)

    def unscaled(weights: Array) -> Array:
        slopes = weights[:-1] / spread[:, None]
        return np.vstack([slopes, weights[-1] - centre @ slopes])

    return unscaled(inner), np.vstack([outer, unscaled(solver @ (targets - units @ outer))])
