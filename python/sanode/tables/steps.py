"""What the steps between successive values show."""

import numpy as np

from sanode.checks import Array


def known_steps(values: Array) -> Array:
    return np.diff(values[np.isfinite(values)])


def is_even(steps: Array) -> bool:
    """Whether most steps are the same, as those of a clock are."""
    usual = np.median(steps) if steps.size else 0
    return bool(usual and np.mean(np.abs(steps - usual) <= 0.02 * abs(usual)) > 0.75)


def one_way(steps: Array) -> float:
    """The share of the changes that go the commoner way."""
    up, down = int(np.sum(steps > 0)), int(np.sum(steps < 0))
    return max(up, down) / max(up + down, 1)


def is_ordered(steps: Array) -> bool:
    """Whether the steps go one way and seldom rest, as time does within a run."""
    return one_way(steps) == 1 and bool(np.mean(steps != 0) > 0.9)


def level_of(values: Array) -> float:
    """The one value that all known values have, or else NaN."""
    known = values[~np.isnan(values)]
    return float(known[0]) if known.size and np.all(known == known[0]) else np.nan


def are_whole(values: Array) -> bool:
    known = values[~np.isnan(values)]
    return bool(known.size and np.all(known == np.round(known)) and np.isfinite(known).all())


def keeps_pace(values: Array, t: Array, tolerance: float, coarse: bool = False) -> bool:
    """Whether `values` are `t` in another unit, but for restarts and a share of their range."""
    known = np.isfinite(values) & np.isfinite(t)
    steps = np.diff([values[known], t[known]]) * np.sign(np.sign(np.diff(t[known])).sum())
    onward = steps[:, (steps >= 0).all(axis=0)]
    if onward.shape[1] < max(2, 0.7 * steps.shape[1]) or not onward.any(axis=1).all():
        return False
    ticks = onward / onward.sum(axis=1, keepdims=True)
    # A coarse clock lags by up to one of its ticks.
    lag = ticks[0].max() if coarse and ticks[0].min() == 0 else 0
    return bool(np.abs(np.cumsum(ticks[0] - ticks[1])).max() < tolerance + lag)
