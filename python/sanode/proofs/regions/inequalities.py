"""Many linear inequalities in few unknowns, met as nearly as they can be."""

import numpy as np

from sanode.checks import Array

_RIDGE = 1e-5
_STEPS = 30
_SOLVED = 1e-7
_CENTRING = 0.15


def least_violation(rows: Array, limits: Array) -> Array:
    """The c that minimizes |max(rows c − limits, 0)|² + ridge |c|², by an interior-point method.

    At the optimum, rows c − limits = excess − slack, where both are ≥ 0 and their product is 0.
    """
    c, excess, slack = np.zeros(rows.shape[1]), np.ones(len(rows)), np.ones(len(rows))
    for _ in range(_STEPS):
        gap = excess @ slack / len(rows)
        if gap < _SOLVED:
            break
        weights = excess / (excess + slack)
        residual = rows @ c - limits - excess + _CENTRING * gap / excess
        weighted = rows * np.sqrt(weights)[:, None]
        matrix = weighted.T @ weighted
        matrix[np.diag_indices(len(c))] += _RIDGE + 1e-15 * matrix.diagonal()
        move = np.linalg.solve(matrix, -_RIDGE * c - rows.T @ (excess + weights * residual))
        more_excess = weights * (rows @ move + residual)
        more_slack = (_CENTRING * gap - slack * more_excess) / excess - slack
        share = 0.99 / max((-more_excess / excess).max(), (-more_slack / slack).max(), 0.99)
        c, excess, slack = (
            c + share * move,
            excess + share * more_excess,
            slack + share * more_slack,
        )
    return c
