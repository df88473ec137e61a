"""How many coordinates need dynamics of their own, and regressions for those that only follow."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import make_interp_spline

from sanode.checks import Array
from sanode.fitting.placement import candidate_units, covering_odds
from sanode.models.reduction import features
from sanode.strategies import holdout
from sanode.strategies.survey import Surveyed

_COUNTS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32)
_MOST_UNITS, _MOST_ROWS, STEEPEST = 300, 4000, 1.5
_RIDGES = np.geomspace(1e-10, 1, 11)
# Fewer are taken if their error is within this factor of the least.
_AS_GOOD = 1.3
# A run may begin with fast transients. Those of up to this share of the rows get no coordinates.
_BRIEF = 0.03
# Two coordinates whose spreads are within this factor may turn into each other, so stay together.
_ALIKE = 1.1

# Times, the coordinates followed by the length of what they leave out, and inputs.
Course = tuple[Array, Array, Array]


def leaders_needed(
    data: Surveyed, runs: Sequence[Course], validation: Sequence[Course] = ()
) -> int:
    """The fewest first coordinates from which a regression forecasts them all a little ahead.

    It is judged on the samples that it was fitted to, and on those that `data` would hold out.
    """
    ends = [np.inf] * len(runs) + [-np.inf] * len(validation)
    if not validation and (split := holdout.split(data)):
        for run, last in split.held:
            ends[run] = -np.inf if last is None else data.measured[run][0][last]
    now, inputs, later, held = _pairs([*runs, *validation], ends, data.frame.unit)
    spreads, most = now.std(axis=0), min(now.shape[1] - 1, _COUNTS[-1])
    paired = spreads[:-1] < _ALIKE * spreads[1:]
    counts = {count + int(paired[count - 1]) for count in _COUNTS if count < most} | {most}
    errors: dict[int, float] = {}
    for count in sorted(counts):
        given = np.hstack([now[:, :count], inputs])
        inner, outer = regression(given[~held], later[~held, :-1])
        squares = np.sum((features(given, inner) @ outer - later[:, :-1]) ** 2, axis=1)
        squares += later[:, -1] ** 2
        parts = [squares[rows] for rows in (held, ~held) if rows.any()]
        parts = [np.minimum(own, np.quantile(own, 1 - _BRIEF)).mean() for own in parts]
        errors[count] = float(np.sqrt(np.mean(parts)) / np.linalg.norm(spreads))
        if errors[count] < holdout.GOOD:
            return count
    return next(count for count in errors if errors[count] <= _AS_GOOD * min(errors.values()))


def _pairs(runs: list[Course], ends: list[float], lead: float) -> list[np.ndarray]:
    """Coordinates, the inputs then and `lead` later, the later coordinates, and which are held."""
    step = float(np.median(np.concatenate([np.diff(t) for t, _, _ in runs])))
    lead = step * max(round(min(lead / step, np.median([len(t) for t, _, _ in runs]) / 4)), 1)
    stride, pairs = -(-sum(len(t) for t, _, _ in runs) // (2 * _MOST_ROWS)), []
    for (t, z, u), end in zip(runs, ends, strict=True):
        rows = np.flatnonzero(t + 0.99 * lead <= t[-1])[::stride]
        curve = make_interp_spline(t, np.hstack([z, u]), k=min(3, len(t) - 1))
        later, inputs = np.hsplit(curve(t[rows] + lead), [z.shape[1]])
        pairs.append((z[rows], np.hstack([u[rows], inputs]), later, t[rows] + lead > end))
    return [np.concatenate(part) for part in zip(*pairs, strict=True)]


def regression(given: Array, targets: Array) -> tuple[Array, Array]:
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
        scaled, count, STEEPEST, covering_odds(scaled), np.random.default_rng(0)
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
