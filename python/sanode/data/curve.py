"""A run as a continuous curve, which knows where its samples leave gaps."""

from functools import cached_property

import numpy as np
import scipy  # Its parts load on first use, which a saved model may never make.
from numpy.typing import NDArray

from sanode.checks import Array
from sanode.data.trajectories import Trajectories

_GAP_IN_STEPS = 6
_BURST_GAP_IN_STEPS = 100


def column_scales(data: Trajectories, noise: Array) -> tuple[Array, Array]:
    """A centre and a scale for each column. One that is mostly noise comes out small."""
    x = np.concatenate(data.x)
    extent = np.ptp(x, axis=0)
    extent[extent == 0] = 1
    # Dividing first keeps squares within range whatever the units.
    spread = np.hypot(extent * np.std((x - x[0]) / extent, axis=0), 2 * noise)
    return x.mean(axis=0), np.where(spread > 0, spread, 1)


def bursts(data: Trajectories) -> Trajectories | None:
    """The data with each run that is nearly all gaps cut at them; None if no run is."""
    runs, changed = [], False
    for t, x in zip(data.t, data.x, strict=True):
        steps = np.diff(t)
        gaps = Curve(t, x, 0.0).gaps & (steps > _BURST_GAP_IN_STEPS * np.median(steps))
        sparse = bool(steps[gaps].sum() > 10 * steps[~gaps].sum())
        cuts = np.flatnonzero(gaps & sparse) + 1
        parts = zip(np.split(t, cuts), np.split(x, cuts), strict=True)
        runs += [part for part in parts if len(part[0]) > 1]
        changed |= sparse
    return Trajectories(*zip(*runs, strict=True)) if changed and runs else None


class Curve:
    """Interpolates `x`, (n, d), over `t`. `noise` is the size of its noise relative to `x`."""

    def __init__(self, t: Array, x: Array, noise: float) -> None:
        self.t, self.x = t, x
        self.span = float(t[-1] - t[0])
        steps = np.diff(t)
        self.step = float(np.median(steps))
        # An adaptive solver's steps vary slowly. A gap is long beside its neighbours too.
        self.gaps = steps > _GAP_IN_STEPS * self.step
        if self.gaps.any():
            usual = scipy.ndimage.median_filter(steps, 5, mode="mirror")
            nearby = scipy.ndimage.maximum_filter1d(usual, 3)
            self.gaps &= steps > _GAP_IN_STEPS / 2 * nearby
        # A spline through noisy samples that nearly coincide swings far away from them.
        self._spline_is_safe = noise * (self.step / steps.min()) < 0.01 or (
            steps.min() > 0.3 * self.step
        )

    def __call__(self, times: Array) -> Array:
        return (self._spline if self._spline_is_safe else self._monotone)(self._clock(times))

    def doubt(self, times: Array) -> Array:
        """The likely size of the interpolation's error: its difference from a cruder one."""
        if self._spline_is_safe:
            return self(times) - self._monotone(self._clock(times))
        linear = np.column_stack([np.interp(times, self.t, column) for column in self.x.T])
        return self(times) - linear

    def covers(self, times: Array) -> NDArray[np.bool_]:
        """Which times lie within the run and in no gap."""
        slack = 1e-6 * self.step
        after = np.clip(np.searchsorted(self.t, times), 1, len(self.t) - 1)
        on_sample = np.minimum(self.t[after] - times, times - self.t[after - 1]) <= slack
        inside = (times >= self.t[0] - slack) & (times <= self.t[-1] + slack)
        return inside & (on_sample | ~self.gaps[after - 1])

    def _clock(self, times: Array) -> Array:
        return (np.clip(times, self.t[0], self.t[-1]) - self.t[0]) / self.step

    @cached_property
    def _spline(self) -> "scipy.interpolate.BSpline":
        degree = 5 if len(self.t) > 7 else 3 if len(self.t) > 3 else 1
        return scipy.interpolate.make_interp_spline(self._clock(self.t), self.x, k=degree)

    @cached_property
    def _monotone(self) -> "scipy.interpolate.PchipInterpolator":
        with np.errstate(over="ignore"):
            return scipy.interpolate.PchipInterpolator(self._clock(self.t), self.x)
