"""Inputs on times of their own, with the steps that two rows of one time stand for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sanode.checks import Array, warn
from sanode.data.conversion import Origin
from sanode.data.phrases import counted, listed, quoted
from sanode.data.repeated_stamps import Ticks
from sanode.errors import InputError

# Times must increase, so a step takes this share of the interval before it.
_STEP_SHARE = 1e-7


@dataclass(frozen=True, eq=False)
class InputTable:
    """The inputs `u`, (n, m), at increasing times `t`. An empty cell is NaN."""

    t: Array
    u: Array
    origin: Origin | None


def just_before(t: Array, earlier: Array) -> Array:
    """When a step at `t` begins, if the row before it is at the `earlier` time."""
    return t - np.maximum(_STEP_SHARE * (t - earlier), 4 * np.spacing(np.abs(t)))


def begins_step(t: Array) -> np.ndarray:
    """Which rows are there only to hold the inputs up to a step."""
    return np.r_[False, t[1:-1] >= 2 * just_before(t[2:], t[:-2]) - t[2:], False]


def check_spanned(t: Array, start: float, end: float) -> float:
    """Refuse a span that inputs at the times `t` do not cover. Returns the slack for rounding."""
    slack = float(1e-12 * np.ptp(t) + 4 * np.spacing(np.abs(t).max()))
    if start < t[0] - slack or end > t[-1] + slack:
        raise InputError(
            f"The inputs go from {t[0]:.12g} to {t[-1]:.12g}, but the times from {start:.12g} to "
            f"{end:.12g}. Give inputs that span them."
        )
    return slack


def with_steps(t: Array, x: Array, dim: int) -> tuple[Array, Array, np.ndarray] | None:
    """The rows at distinct times and the row that each came from, if repeated times are steps.

    The inputs follow `dim` states. The row before a step keeps only its inputs.
    """
    ticks = Ticks(t)
    firsts, lasts = ticks.firsts, ticks.firsts + ticks.sizes - 1
    before, after = _outermost(x, ticks, last=False), _outermost(x, ticks, last=True)
    jumps = np.nan_to_num(np.abs(after - before))
    steps = jumps[:, dim:].sum(axis=1) > 0
    if not steps.any():
        return None
    # Under a coarse clock the inputs pass through further values, or move as much between stamps.
    own = np.repeat(np.arange(len(firsts)), ticks.sizes)
    if ((x != before[own]) & (x != after[own]) & ~np.isnan(x))[:, dim:].any():
        return None
    if jumps[:, :dim].any():
        moves = np.pad(np.nan_to_num(np.abs(before[1:] - after[:-1])), ((1, 1), (0, 0)))
        abrupt = jumps > 3 * np.maximum(moves[:-1], moves[1:])
        if not abrupt[steps, dim:].any(axis=1).all():
            return None
    starts = np.flatnonzero(steps[1:]) + 1
    early = just_before(ticks.stamps[starts], ticks.stamps[starts - 1])
    if (early <= ticks.stamps[starts - 1]).any():
        return None
    before[:, :dim] = np.nan
    return (
        np.insert(ticks.stamps, starts, early),
        np.insert(after, starts, before[starts], axis=0),
        np.insert(lasts, starts, firsts[starts]),
    )


def shifted(t: Array, shift: float) -> Array:
    """`t + shift`, in which rounding does not join the two rows of a step."""
    t = t + shift
    joined = np.flatnonzero(np.diff(t) == 0)
    t[joined] = just_before(t[joined], t[joined])
    return t


def warn_of_gaps(u: Array, names: Sequence[str], how: str = "interpolated") -> None:
    if (gaps := np.isnan(u)).any():
        which = listed(quoted(names[m]) for m in np.flatnonzero(gaps.any(axis=0)).tolist())
        warn(
            f"The input {which} is missing (NaN) in {counted(gaps.any(axis=1).sum(), 'row')}, and "
            f"is {how} there. If it was something else, such as zero, fill it in yourself."
        )


def held(u: Array) -> Array:
    """`u` with each NaN replaced by the value before it, or else by the first value."""
    known = ~np.isnan(u)
    rows = np.where(known, np.arange(len(u))[:, None], known.argmax(axis=0))
    return np.take_along_axis(u, np.maximum.accumulate(rows), axis=0)


def _outermost(x: Array, ticks: Ticks, last: bool) -> Array:
    """Each column's first or last value at each stamp."""
    rows = np.where(np.isnan(x), np.nan, np.arange(len(x))[:, None])
    found = (np.fmax if last else np.fmin).reduceat(rows, ticks.firsts)
    found = np.where(np.isnan(found), ticks.firsts[:, None], found)
    return np.take_along_axis(x, found.astype(int), axis=0)
