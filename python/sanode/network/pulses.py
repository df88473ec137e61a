"""Amounts that are given at once, as pulses far shorter than any step."""

from dataclasses import dataclass

import numpy as np

from sanode.checks import Array

# A pulse lasts about this share of a sampling step, and at least so many roundings of a time.
_SHARE, _ROUNDINGS = 2.0**-28, 16


@dataclass(frozen=True, eq=False)
class Pulses:
    """One input's rate is `heights[k]` from `edges[k]` to `edges[k + 1]`, and 0 outside them."""

    edges: Array
    heights: Array

    @classmethod
    def of(cls, t: Array, amounts: Array, late: float = 0.0) -> "Pulses":
        """Each begins one width after its time, so a sample there precedes it despite rounding."""
        step = np.median(np.diff(t)) if len(t) > 1 else 0.0
        least = _ROUNDINGS * np.spacing(max(np.abs(t).max() + late, 1e-100))
        # A power of two stays the same width when the times are counted from elsewhere.
        width = 2.0 ** np.ceil(np.log2(max(_SHARE * step, least)))
        starts, amounts = t[amounts != 0] + late + width, amounts[amounts != 0]
        ends = starts + width
        edges = np.union1d(starts, ends)
        heights = np.zeros(len(edges))
        firsts, lasts = edges.searchsorted(starts), edges.searchsorted(ends)
        # Pulses may overlap, and a running sum of such large rates would leave a residue.
        for k in range(np.max(lasts - firsts, initial=0)):
            lasting = firsts + k < lasts
            np.add.at(heights, firsts[lasting] + k, (amounts / (ends - starts))[lasting])
        return cls(edges, heights)

    def after(self, times: Array) -> Array:
        """The rate just after each time."""
        return np.append(0.0, self.heights)[self.edges.searchsorted(times, "right")]

    def means(self, starts: Array, ends: Array) -> Array:
        """The mean rate over each span, or 0 if it is empty."""
        if not self.edges.size:
            return np.zeros(len(starts))
        totals = np.append(0.0, np.cumsum(self.heights[:-1] * np.diff(self.edges)))
        given = np.interp(ends, self.edges, totals) - np.interp(starts, self.edges, totals)
        return np.divide(given, ends - starts, np.zeros(len(starts)), where=ends > starts)
