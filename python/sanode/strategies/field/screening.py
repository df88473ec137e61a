"""The few terms of a polynomial field that are worth training, where all would be too many.

Each component is a regression of its own, on slopes that are averaged over short windows. That
costs the square of one component's terms, where shooting costs the square of all.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from sanode.checks import Array
from sanode.data.progression import filled
from sanode.fitting.frame import Run
from sanode.fitting.placement import _forward_selection
from sanode.network.compact import CompactField, all_terms
from sanode.network.kernels.runge_kutta import Indices

MOST_MONOMIALS = 2500
_MOST_TERMS, _FEWEST_EACH = 1000, 8
# A window reaches this many rows either way, and more where it must to span `_SPAN` of time.
_REACH, _MOST_REACH, _SPAN = 4, 40, 0.5
_MOST_WINDOWS, _WINDOWS_AT_ONCE = 6000, 500
# A share of the slopes below which the windows' own quadrature is to blame.
_RESOLUTION = 1e-3


def screened(
    runs: list[Run], arguments: list[Array], degree: int, blank: CompactField
) -> tuple[CompactField, float] | None:
    """A field about `blank`'s origin, and its Bayesian information criterion for each equation.

    `arguments` are the inputs at each sample. None if the runs are too short.
    """
    monomials = all_terms(1, blank.origin.size, degree)[:, 1:]
    gram, moments = np.zeros((len(monomials),) * 2), np.zeros((len(monomials), blank.dim))
    squares, count = np.zeros(blank.dim), 0
    share = _MOST_WINDOWS * _REACH / sum(len(t) for t, _ in runs)
    for (t, x), inputs in zip(runs, arguments, strict=True):
        x = filled(t, x)
        factors = np.column_stack([np.hstack([x, inputs]) - blank.origin, np.ones(len(t))])
        for rows, means, slopes in _windows(t, x, share):
            own = factors[rows]
            features = means @ math.prod(own[:, monomials[:, k]] for k in range(degree))
            gram += features.T @ features
            moments += features.T @ slopes
            squares, count = squares + np.sum(slopes**2, axis=0), count + len(slopes)
    most = min(max(_MOST_TERMS // blank.dim, _FEWEST_EACH), len(monomials), count // 4)
    if most < 2:
        return None
    gram[np.diag_indices_from(gram)] += 1e-10 * gram.diagonal() + 1e-300
    price = math.log(count * len(monomials))
    terms, coefficients, criterion = [], [], 0.0
    for j in range(blank.dim):
        kept, values, each = _chosen(gram, moments[:, j], squares[j], most, count / 2, price)
        terms.append(np.column_stack([np.full(len(kept), j), monomials[kept]]))
        coefficients.append(values)
        criterion += each / (count / 2) / blank.dim
    return blank.with_terms(np.vstack(terms), np.concatenate(coefficients), blank.origin), criterion


def _windows(t: Array, x: Array, share: float) -> Iterator[tuple[Indices, csr_array, Array]]:
    """Some rows, the matrix that averages over windows of them, and the mean slope in each.

    The weight is a smooth bump, so the slope follows by parts, with no differences of noise.
    """
    reach = int(np.clip(_SPAN / 2 / np.median(np.diff(t)), _REACH, _MOST_REACH))
    reach = min(reach, (len(t) - 1) // 2)
    if reach < 2:
        return
    stride = max(reach / 2, _REACH / share)
    middles = np.arange(reach, len(t) - reach, stride).astype(int)
    for part in np.array_split(middles, -(-len(middles) * reach // (_REACH * _WINDOWS_AT_ONCE))):
        rows = part[:, None] + np.arange(-reach, reach + 1)
        steps = np.diff(t[rows], axis=1)
        # A window across a gap says nothing.
        rows = rows[steps.max(axis=1) < 4 * np.median(steps, axis=1)]
        if not len(rows):
            continue
        half = (t[rows[:, -1:]] - t[rows[:, :1]]) / 2
        s, widths = (t[rows] - t[rows[:, :1]]) / half - 1, np.gradient(t[rows], axis=1)
        bump = widths * (1 - s**2) ** 4
        fall = widths * 8 * s * (1 - s**2) ** 3
        # Exact for a straight line, however the samples are spaced.
        bump /= bump.sum(axis=1, keepdims=True)
        fall -= bump * fall.sum(axis=1, keepdims=True)
        fall /= np.sum(fall * s * half, axis=1, keepdims=True)
        used, places = np.unique(rows.ravel(), return_inverse=True)
        edges = np.arange(0, rows.size + 1, rows.shape[1])
        slopes = np.einsum("wr,wrj->wj", fall, x[rows])
        yield used, csr_array((bump.ravel(), places, edges)), slopes


def _chosen(
    gram: Array, moments: Array, squares: float, most: int, independent: float, price: float
) -> tuple[list[int], Array, float]:
    """The terms that the criterion keeps, their coefficients, and the criterion."""

    def fitted(kept: list[int]) -> tuple[Array, Array, float]:
        inverse = np.linalg.inv(gram[np.ix_(kept, kept)])
        values = inverse @ moments[kept]
        left = max(squares - float(values @ moments[kept]), 0) + _RESOLUTION**2 * squares + 1e-300
        return (
            values,
            values**2 / inverse.diagonal(),
            independent * math.log(left) + price * len(kept),
        )

    # An early pick may be a stand-in for later ones, so terms are dropped again by their worth.
    sets = [_forward_selection(gram, moments, most)]
    while len(kept := sets[-1]) > 1:
        sets.append(np.delete(kept, np.argmin(fitted(kept)[1])).tolist())
    kept = sorted(min(sets, key=lambda kept: fitted(kept)[2]))
    values, _, criterion = fitted(kept)
    return kept, values, criterion
