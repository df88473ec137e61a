"""Where the columns live: on a line, on a half-line, or on a circle."""

import copy
from dataclasses import dataclass

import numpy as np

from sanode.checks import Array
from sanode.data.trajectories import Trajectories
from sanode.data.wrapping import WRAPPED_EXTENT


@dataclass(frozen=True)
class Domain:
    """The columns that are `angles`, with their `periods`, and those that are never negative.

    Its methods take values whose last axis begins with the columns.
    """

    angles: tuple[int, ...] = ()
    periods: tuple[float, ...] = ()
    positive: tuple[int, ...] = ()

    def is_consistent(self, columns: int) -> bool:
        return (
            len(self.angles) == len(self.periods)
            and all(0 <= j < columns for j in self.angles + self.positive)
            and all(0 < period < np.inf for period in self.periods)
        )

    def nearest(self, values: Array, targets: Array | float = 0.0) -> Array:
        """With each angle on the turn that is nearest to its target, if that is known."""
        values = np.array(values) if self.angles else values
        for j, period in zip(self.angles, self.periods, strict=True):
            apart = values[..., j] - (
                targets[..., j] if isinstance(targets, np.ndarray) else targets
            )
            values[..., j] -= period * np.round(np.where(np.isfinite(apart), apart, 0) / period)
        return values

    def clipped(self, values: Array) -> Array:
        """Without what noise or rounding took below 0."""
        values = np.array(values) if self.positive else values
        for j in self.positive:
            values[..., j] = np.maximum(values[..., j], 0)
        return values

    def folded(self, x: Array, centre: Array) -> Array:
        """With angles reflected half a turn from the `centre`: as fast as before, but bounded."""
        x = np.array(x) if self.angles else x
        for j, period in zip(self.angles, self.periods, strict=True):
            apart = (x[:, j] - centre[j] - period / 2) % (2 * period)
            x[:, j] = centre[j] + np.abs(apart - period) - period / 2
        return x

    def unwrapped(self, data: Trajectories, kept: int = 0) -> Trajectories:
        """With continuous angles, which keep their first value in each run, or with −1 the last."""
        if not self.angles:
            return data
        data, measured, whole = copy.copy(data), [], []
        for (times, cells), t, x in zip(data.measured, data.t, data.x, strict=True):
            cells, targets = cells.copy(), x.copy()
            for j, period in zip(self.angles, self.periods, strict=True):
                seen = ~np.isnan(cells[:, j])
                # What spans several turns is unwrapped already, and may take long steps.
                if seen.any() and np.ptp(own := cells[seen, j]) < WRAPPED_EXTENT * period:
                    turns = np.append(0, np.cumsum(np.round(np.diff(own) / period)))
                    cells[seen, j] = own - period * (turns - turns[kept])
                    targets[:, j] = np.interp(t, times[seen], cells[seen, j])
            measured.append((times, cells))
            whole.append(self.nearest(x, targets))
        data.measured, data.x = tuple(measured), tuple(whole)
        return data


UNCONSTRAINED = Domain()
