"""A trajectory that can be read at any time, and the size of a piece of it."""

from collections.abc import Iterable

import numpy as np
from scipy.integrate import DenseOutput, OdeSolver

from sanode.checks import Array
from sanode.dynamics.stepping import EPSILON
from sanode.dynamics.subject import Subject

_SAMPLES_A_STEP = np.arange(1, 5) / 4
_JACOBIAN_SAMPLES = 6


class Path:
    """Grows by steps. `t` and `x` sample it a few times a step, so they resolve fast parts too."""

    def __init__(self, x0: Array) -> None:
        self.t, self.x = np.zeros(1), x0[None]
        self._pieces: list[DenseOutput] = []

    def __len__(self) -> int:
        return len(self._pieces)

    def __call__(self, time: float) -> Array:
        piece = (int(self.t.searchsorted(time)) - 1) // len(_SAMPLES_A_STEP)
        return self._pieces[min(max(piece, 0), len(self) - 1)](time)

    def extend(self, steps: Iterable[OdeSolver]) -> None:
        """Append steps. Those before a divergence are kept."""
        t, x = [self.t], [self.x]
        try:
            for step in steps:
                with np.errstate(all="ignore"):
                    self._pieces.append(step.dense_output())
                    t.append(step.t_old + step.step_size * _SAMPLES_A_STEP)
                    x.append(self._pieces[-1](t[-1]).T)
        finally:
            self.t, self.x = np.concatenate(t), np.concatenate(x)


def spread(states: Array) -> Array:
    """The range of each component, or 0 where it is mere rounding."""
    ranges = np.ptp(states, axis=0)
    return np.where(ranges > 1e3 * EPSILON * np.abs(states).max(axis=0), ranges, 0.0)


def natural_scale(subject: Subject, t: Array, x: Array, floor: Array | float = 0.0) -> Array:
    """A unit for each component along a piece of trajectory, whatever the user's units.

    It is the component's range. One that stays flat, as z does on a horizontal circle, is measured
    by how far the others could push it.
    """
    ranges = spread(x)
    chosen = np.linspace(0, len(t) - 1, _JACOBIAN_SAMPLES).astype(int)
    jacobians = np.nan_to_num(
        [subject.jacobian(float(t[i]), x[i]) for i in chosen], posinf=0, neginf=0
    )
    rate = max(np.abs(np.linalg.eigvals(jacobians)).max(), 2 * np.pi / (t[-1] - t[0]))
    push = np.abs(jacobians).mean(axis=0) @ ranges / rate
    scale = np.maximum(np.maximum(ranges, 0.3 * push), floor)
    return np.where(scale > 0, scale, np.where(x[0] != 0, np.abs(x[0]), 1.0))
