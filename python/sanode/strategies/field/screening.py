"""The few terms of a polynomial field that are worth training, where all would be too many.

Each component is a regression of its own, on slopes that are averaged over short windows. That
costs the square of one component's terms, where shooting costs the square of all.
"""

import math

import numpy as np

from sanode.checks import Array
from sanode.data.progression import filled
from sanode.fitting.frame import Run
from sanode.fitting.mean_slopes import mean_slopes
from sanode.fitting.placement import forward_selection
from sanode.network.compact import CompactField, all_terms

MOST_MONOMIALS = 2500
_MOST_TERMS, _FEWEST_EACH = 1000, 8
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
    runs = [(t, filled(t, x)) for t, x in runs]
    for run, rows, means, slopes in mean_slopes(runs):
        own = np.hstack([runs[run][1][rows], arguments[run][rows]]) - blank.origin
        own = np.column_stack([own, np.ones(len(rows))])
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
    sets = [forward_selection(gram, moments[:, None], most)]
    while len(kept := sets[-1]) > 1:
        sets.append(np.delete(kept, np.argmin(fitted(kept)[1])).tolist())
    kept = sorted(min(sets, key=lambda kept: fitted(kept)[2]))
    values, _, criterion = fitted(kept)
    return kept, values, criterion
