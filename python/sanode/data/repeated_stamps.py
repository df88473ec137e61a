"""Rows that share a time stamp: replicates, separate runs, or samples under a coarse clock."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from sanode.checks import Array

# A finding must lie this many standard errors from chance.
_SURE = 3.5


class Ticks:
    """The distinct stamps among times that never fall, with the first row and the size of each."""

    def __init__(self, t: Array) -> None:
        self.firsts = np.flatnonzero(np.r_[True, np.diff(t) > 0])
        self.sizes = np.diff(np.r_[self.firsts, len(t)])
        self.stamps = t[self.firsts]

    def explain(self, values: Array) -> Literal["samples", "replicates", "runs", "open", "same"]:
        """What one column shows the rows of a stamp to be. Noise may leave it open."""
        within = np.ones(len(values) - 1, bool)
        within[self.firsts[1:] - 1] = False
        changes = np.diff(values)
        if not changes[within].any():
            return "same"
        if np.count_nonzero(self.sizes > 1) < 2 or len(self.sizes) < 2:
            return "open"
        values, changes = values / np.ptp(values), changes / np.ptp(values)
        share, error = self._share_of_trend(values)
        if (abs(share - 1) < 0.5 and share > _SURE * error) or _carries_on(changes, within):
            return "samples"
        if _are_steady(changes[self.firsts[self.sizes > 1]]):
            return "runs"
        return "replicates" if share < 0.5 and 1 - share > _SURE * error else "open"

    def fill_each(self, resolutions: Sequence[float]) -> bool:
        """Whether the stamps are as close as their clock allows, and each has several rows."""
        steps = np.diff(self.stamps)
        return bool(steps.size and np.median(steps) in resolutions and np.median(self.sizes) >= 2)

    def are_cut_at_the_ends(self) -> bool:
        """Whether the record starts within a tick of a steady clock, as replicates do not."""
        inner = self.sizes[1:-1]
        if len(inner) < 8 or np.ptp(inner) > 1 or inner.min() < 2:
            return False
        steps = np.diff(self.stamps)
        return bool(max(self.sizes[[0, -1]]) < inner.min() and np.ptp(steps) < 1e-3 * steps[0])

    def spread(self) -> Array:
        """A time of its own for each row."""
        firsts, sizes, stamps = self.firsts, self.sizes, self.stamps
        rows = np.arange(sizes.sum())
        if len(sizes) > 2:
            # The first tick may have begun before the record.
            step = (stamps[-1] - stamps[1]) / (firsts[-1] - firsts[1])
            even = stamps[1] + step * (rows - firsts[1])
            lags = even[firsts] - stamps
            if np.abs(lags[1:]).max() < 0.99 * step and -step < lags[0] < stamps[1] - stamps[0]:
                return even
        gaps = np.diff(stamps)
        lengths = np.minimum(np.r_[gaps, gaps[-1]], np.median(gaps))
        shares = sizes.copy()
        shares[[0, -1]] = np.maximum(sizes[[0, -1]], sizes[[1, -2]])
        places = rows - np.repeat(firsts, sizes)
        places[: sizes[0]] += shares[0] - sizes[0]
        return np.repeat(stamps, sizes) + places * np.repeat(lengths / shares, sizes)

    def _share_of_trend(self, values: Array) -> tuple[float, float]:
        """How much of the trend between stamps goes on within them, and its standard error."""
        t = self.spread()
        means, middles = (np.add.reduceat(part, self.firsts) / self.sizes for part in (values, t))
        found = values - np.repeat(means, self.sizes)
        slopes = np.gradient(means, middles)
        expected = np.repeat(slopes, self.sizes) * (t - np.repeat(middles, self.sizes))
        if not (power := expected @ expected):
            return 0.0, np.inf
        share = found @ expected / power
        freedom = max(len(values) - len(self.sizes) - 1, 1)
        error = np.sqrt(np.sum((found - share * expected) ** 2) / freedom / power)
        # From few rows the error is itself uncertain.
        return share, error * (1 + 5 / freedom)


def _carries_on(changes: Array, within: np.ndarray) -> bool:
    """Whether the motion within a stamp goes on across the next, however fast it is."""
    if len(changes) > 5 and changes[1:] @ changes[:-1] > 0.7 * (changes @ changes):
        return True
    edges = within[1:] != within[:-1]
    before, after = changes[:-1][edges], changes[1:][edges]
    inside, across = np.where(within[1:][edges], [after, before], [before, after])
    power = max(inside @ inside, across @ across)
    return bool(inside @ across > np.clip(_SURE / np.sqrt(len(inside)), 0.2, 0.9) * power)


def _are_steady(differences: Array) -> bool:
    """Replicates differ by noise, which changes from stamp to stamp. Separate runs do not."""
    if len(differences) < 4:
        return False
    power = np.mean(differences**2)
    persistent = np.mean(differences[1:] * differences[:-1])
    beyond_chance = np.clip(4 / np.sqrt(len(differences)), 0.5, 0.85)
    return bool(persistent > beyond_chance * power and power > 0.005**2)
