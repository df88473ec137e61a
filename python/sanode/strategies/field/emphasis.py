"""Weights for judging the quiet end of a decay, which would otherwise count for nothing."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from sanode.checks import Array
from sanode.data.progression import filled
from sanode.fitting.frame import Run

# In the frame's unit of time: a few cycles.
_SPAN = 20.0
_FEWEST_ROWS = 20
# Swings are taken to be at least this many times the noise, and this share of the largest.
_ABOVE_NOISE, _LEAST_SHARE = 20.0, 0.01
# Weights that differ by less change nothing that matters.
_LEAST_RATIO = 3.0


@dataclass(frozen=True)
class Emphasis:
    """An error counts as if over the root of the swing around it: half way to a relative error.

    Without that, a field may settle on a small cycle where the data come to rest.
    """

    least_swing: float
    scale: float

    @classmethod
    def of(cls, runs: list[Run], noise: Array) -> "Emphasis | None":
        """None if the runs swing about as widely throughout. Over them, the weights' RMS is 1."""
        swings = np.concatenate([_swings(*run) for run in runs])
        least = max(_ABOVE_NOISE * float(np.sqrt(np.mean(noise**2))), _LEAST_SHARE * swings.max())
        quiet, loud = np.quantile(swings + least, [0.1, 0.99])
        if not loud > _LEAST_RATIO**2 * quiet:
            return None
        return cls(least, float(np.mean(1 / (swings + least))) ** -0.5)

    def weights(self, t: Array, x: Array) -> Array:
        return self.scale / np.sqrt(_swings(t, x) + self.least_swing)


def _swings(t: Array, x: Array) -> Array:
    """The RMS about the running mean."""
    x, rows = filled(t, x), max(round(_SPAN / np.median(np.diff(t))), _FEWEST_ROWS)
    squares = np.mean((x - uniform_filter1d(x, rows, axis=0)) ** 2, axis=1)
    return np.sqrt(np.maximum(uniform_filter1d(squares, rows), 0))
