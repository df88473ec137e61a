"""The leading principal components of wide data, in a few passes and with no copy of the data."""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce

import numpy as np
from scipy.linalg import qr, svd

from sanode.checks import Array
from sanode.data.trajectories import Trajectories
from sanode.fitting.frame import centre_and_scale
from sanode.models.record import thinned
from sanode.models.reduction import Reduction, row_blocks

# Beyond those asked for, so that the last of them converge too.
_SPARE, _PASSES = 8, 3
# A component below this share of the first is rounding.
_NEGLIGIBLE = 1e-7
_ROUNDING = 1e-13
# A column whose spread is less than this many times its noise counts for less, by the square.
_ABOVE_NOISE = 10.0
# Fewer columns may fall in size by chance, and a field of them all is affordable.
_FEWEST_MODES, _MOST_COMPARED = 11, 64
_STENCILS, _FOURTH_DIFFERENCE = 100, np.array([1, -4, 6, -4, 1]) / np.sqrt(70)


def are_modes(data: Trajectories) -> bool:
    """Whether the columns look like principal components: uncorrelated, and ever smaller."""
    x = thinned(np.concatenate([thinned(run[:, :_MOST_COMPARED]) for run in data.x]))
    if x.shape[1] < _FEWEST_MODES or not np.ptp(x, axis=0).all():
        return False
    centre, spread = centre_and_scale(x)
    pairs = np.triu_indices(len(spread), 1)
    alike = np.abs(np.corrcoef(((x - centre) / spread).T))[pairs]
    return bool(np.median(alike) < 0.2 and np.mean(spread[pairs[0]] > spread[pairs[1]]) > 0.9)


def principal_components(data: Trajectories, most: int) -> Reduction:
    """By subspace iteration from a fixed random start. All of its components lead."""
    mean, scale, amplitude = _scaling(data)
    none = np.empty((0, 0))
    reduction = Reduction(mean, scale, none, none, none, np.array([amplitude, 0.0]))
    size = min(most + _SPARE, data.dim, sum(map(len, data.t)))
    axes = np.random.default_rng(0).normal(size=(data.dim, size))
    for _ in range(_PASSES):
        # Two half steps, each made orthonormal, keep small components that a square would lose.
        along = qr(np.vstack([reduction.scaled(x) @ axes for x in _blocks(data)]), mode="economic")
        first, across = 0, np.zeros(axes.shape)
        for x in _blocks(data):
            across += reduction.scaled(x).T @ along[0][first : first + len(x)]
            first += len(x)
        axes, values, _ = svd(across, full_matrices=False, overwrite_a=True)
        axes = axes[:, values > _NEGLIGIBLE * values[0]]
    modes = axes[:, :most].T
    # The sign is arbitrary, so it is fixed.
    modes = modes * np.sign(modes[np.arange(len(modes)), np.abs(modes).argmax(axis=1)])[:, None]
    count = len(modes)
    inner, outer = np.empty((count + 1, 0)), np.empty((count + 1, 0))
    return replace(reduction, modes=np.ascontiguousarray(modes), inner=inner, outer=outer)


def _blocks(data: Trajectories) -> Iterator[Array]:
    return (x[rows] for x in data.x for rows in row_blocks(*x.shape))


def _scaling(data: Trajectories) -> tuple[Array, Array, float]:
    """Each column's mean and scale, and the RMS distance of a sample from the mean.

    Columns count alike whatever their units, unless they are mostly noise. The scales have a common
    factor that leaves distances, on the whole, as long as in the data's own units. Columns that
    are modes already have one unit, and their sizes are all that orders them.
    """
    rows, first = sum(map(len, data.t)), data.x[0][0]
    extent = reduce(np.maximum, (np.abs(x - first).max(axis=0) for x in _blocks(data)))
    extent[extent <= _ROUNDING * np.abs(first)] = 0
    # Dividing first keeps squares within range whatever the units.
    unit = np.where(extent > 0, extent, 1.0)
    mean = first + sum((x - first).sum(axis=0) for x in _blocks(data)) / rows
    spread = np.sqrt(sum((((x - mean) / unit) ** 2).sum(axis=0) for x in _blocks(data)) / rows)
    noise = np.divide(_scatter(data, unit), spread, out=np.zeros(data.dim), where=extent > 0)
    own = spread * np.maximum(_ABOVE_NOISE * noise, 1) ** 2
    amplitude = float(np.hypot.reduce(spread * unit))
    if are_modes(data):
        return mean, np.ones(data.dim), amplitude
    shares = np.divide(spread, own, out=np.zeros(data.dim), where=extent > 0)
    return mean, own * extent * np.linalg.norm(shares) / amplitude, amplitude


def _scatter(data: Trajectories, unit: Array) -> Array:
    """A rough measure of each column's noise. `estimate_noise` would take minutes."""
    places = [(x, row) for x in data.x for row in range(0, len(x) - 4, 5)]
    chosen = places[:: -(-len(places) // _STENCILS) or 1]
    squares = sum(
        (_FOURTH_DIFFERENCE @ (x[row : row + 5] - x[row]) / unit) ** 2 for x, row in chosen
    )
    return np.sqrt(squares / max(len(chosen), 1) + np.zeros(data.dim))
