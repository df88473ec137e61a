"""Sampled inputs as signals in continuous time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sanode.checks import Array
from sanode.network.pulses import Pulses

# What inputs may do between their samples, each with its words for a report.
MANNERS = {
    "linear": "interpolated between samples",
    "hold": "held between samples",
    "impulse": "amounts given at once",
}
# Those that a fit chooses from by itself.
BETWEEN = ("linear", "hold")
# A time this share of a sampling step short of a sample is at that sample, but for rounding.
_ROUNDING = 1e-7
_MOST_CORNERS_A_MARK = 2


@dataclass(frozen=True)
class Timing:
    """What inputs do `between` their samples, and how late each one acts."""

    between: str
    dead_times: tuple[float, ...]

    @property
    def is_impulsive(self) -> bool:
        return self.between == "impulse"

    def scaled(self, factor: float) -> "Timing":
        return Timing(self.between, tuple(factor * late for late in self.dead_times))


@dataclass(frozen=True, eq=False)
class Drive:
    """The inputs `u`, (n, m), at the times `t`. Before and after those they stay as they are.

    Impulses are instead amounts, each given just after its time. As signals they are rates, which
    are 0 but for a short pulse, and no sample falls within one.
    """

    t: Array
    u: Array
    timing: Timing

    def at(self, times: Array) -> Array:
        """The inputs that act at these times, (len(times), m)."""
        if self._pulses:
            return np.zeros((len(times), self.u.shape[1]))
        return self.lines(times)[:, 0]

    def lines(self, times: Array) -> Array:
        """The value and the slope of each input just after each time, (len(times), 2, m)."""
        if self._pulses:
            rates = np.column_stack([own.after(times) for own in self._pulses])
            return np.stack([rates, np.zeros_like(rates)], axis=1)
        lines = np.empty((len(times), 2, self.u.shape[1]))
        for m, late in enumerate(self.timing.dead_times):
            lines[:, :, m] = np.column_stack(self._line(m, times - late, self._row(times - late)))
        return lines

    def means(self, starts: Array, length: float) -> Array:
        """Over this long from each of the `starts`, (len(starts), m)."""
        if self._pulses:
            return np.column_stack([own.means(starts, starts + length) for own in self._pulses])
        lengths, lates = np.full(len(starts), length), enumerate(self.timing.dead_times)
        return np.column_stack([self._projected(m, starts - late, lengths)[0] for m, late in lates])

    def corners(self, start: float, end: float) -> Array:
        """The times in this span at which an input jumps or bends."""
        times = self._corners
        return times[times.searchsorted(start, "right") : times.searchsorted(end)].copy()

    def corners_between(self, marks: Array) -> Array:
        """The corners that are none of these times, unless they would be most of the steps."""
        corners = self.corners(marks[0], marks[-1])
        if self._pulses:
            return np.setdiff1d(corners, marks)
        after = np.searchsorted(marks, corners)
        apart = np.minimum(marks[after] - corners, corners - marks[after - 1]) > 4 * self._slack
        corners = corners[apart]
        return corners if len(corners) <= _MOST_CORNERS_A_MARK * len(marks) else corners[:0]

    def on_steps(self, times: Array, stages: Array, ends: np.ndarray | None = None) -> Array:
        """At these shares of the step from each time, the straight line nearest to the inputs.

        It is exact for a step within one sampling interval. No step starts at the `ends`.
        """
        lengths = np.diff(times, append=times[-1])
        if ends is not None:
            lengths[ends] = 0
        if self._pulses:
            nexts = np.where(lengths > 0, np.roll(times, -1), times)
            rates = np.column_stack([own.means(times, nexts) for own in self._pulses])
            return np.repeat(rates[:, None], len(stages), axis=1)
        values = np.empty((len(times), len(stages), self.u.shape[1]))
        for m, late in enumerate(self.timing.dead_times):
            mean, rise = self._projected(m, times - late, lengths)
            values[:, :, m] = mean[:, None] + rise[:, None] * (stages - 0.5)
        return values

    @cached_property
    def _pulses(self) -> list[Pulses]:
        lates = self.timing.dead_times if self.timing.is_impulsive else ()
        return [Pulses.of(self.t, self.u[:, m], late) for m, late in enumerate(lates)]

    @cached_property
    def _corners(self) -> Array:
        if self._pulses:
            return np.unique(np.concatenate([own.edges for own in self._pulses]))
        moves = np.pad(np.diff(self.u, axis=0) != 0, ((1, 1), (0, 0)))
        moves = moves[:-1] | (moves[1:] & (self.timing.between == "linear"))
        found = [self.t[moves[:, m]] + late for m, late in enumerate(self.timing.dead_times)]
        return np.unique(np.concatenate(found))

    @cached_property
    def _slack(self) -> float:
        step = float(np.median(np.diff(self.t))) if len(self.t) > 1 else 0.0
        return max(_ROUNDING * step, 2 * float(np.spacing(np.abs(self.t).max())))

    @cached_property
    def _slopes(self) -> Array:
        """After each sample. The last row serves for the time before the first one too."""
        slopes = np.zeros_like(self.u)
        if self.timing.between == "linear":
            slopes[:-1] = np.diff(self.u, axis=0) / np.diff(self.t)[:, None]
        return slopes

    def _row(self, times: Array) -> np.ndarray:
        return np.searchsorted(self.t, times + self._slack, side="right") - 1

    def _line(self, m: int, times: Array, rows: np.ndarray) -> tuple[Array, Array]:
        slopes, rows = self._slopes[rows, m], np.maximum(rows, 0)
        return self.u[rows, m] + slopes * (times - self.t[rows]), slopes

    def _projected(self, m: int, starts: Array, lengths: Array) -> tuple[Array, Array]:
        first = self._row(starts)
        counts = np.maximum(self._row(starts + lengths - 2 * self._slack) - first, 0) + 1
        step = np.repeat(np.arange(len(starts)), counts)
        within = np.arange(len(step)) - (np.cumsum(counts) - counts)[step]
        rows, start, length = first[step] + within, starts[step], lengths[step]
        # Each piece lies in one sampling interval. Its ends are shares of its step.
        left = np.divide(self.t[rows] - start, length, np.zeros(len(step)), where=within > 0)
        right = np.where(within == counts[step] - 1, 1.0, np.roll(left, -1))
        middle, size = (left + right) / 2, right - left
        values, slopes = self._line(m, start + middle * length, rows)
        moments = 12 * size * values * (middle - 0.5) + slopes * length * size**3
        firsts = np.flatnonzero(within == 0)
        return np.add.reduceat(size * values, firsts), np.add.reduceat(moments, firsts)
