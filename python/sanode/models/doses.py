"""The rows of inputs that are amounts given at once. None may be lost, or given twice."""

import numpy as np

from sanode.checks import Array
from sanode.errors import InputError

# Two times are one if they differ by this share of the shortest step, or by rounding.
_SAME = 1e-6


def doses_within(times: Array, u: Array, start: float, end: float) -> tuple[Array, Array]:
    """A table's rows in this span, which it need not cover. An empty cell is no dose."""
    inside = (times >= start - _slack(times)) & (times <= end)
    own = np.union1d([start, end], np.maximum(times[inside], start))
    amounts = np.zeros((len(own), u.shape[1]))
    np.add.at(amounts, own.searchsorted(times[inside]), np.nan_to_num(u[inside]))
    return own, amounts


def joined_doses(earlier: Array, given: Array, t: Array, u: Array) -> tuple[Array, Array]:
    """A history's and then a forecast's. Where both give a dose at one time, the latter counts."""
    rows = np.minimum(t.searchsorted(earlier - (slack := _slack(earlier))), len(t) - 1)
    shared = np.abs(t[rows] - earlier) <= slack
    u = u.copy()
    u[rows[shared]] = np.where(u[rows[shared]] != 0, u[rows[shared]], given[shared])
    times = np.r_[earlier[~shared], t]
    order = np.argsort(times)
    return times[order], np.vstack([given[~shared], u])[order]


def check_no_constant_dose(u: Array) -> None:
    if u.any():
        raise InputError(
            "These inputs are amounts that are given at once, so a constant would be a dose at "
            "every time. Give a row for each time, with 0 where there is no dose."
        )


def _slack(t: Array) -> float:
    step = np.diff(t).min() if len(t) > 1 else 0.0
    return float(max(_SAME * step, 4 * np.spacing(np.abs(t).max())))
