"""Keeping steps from passing over a brief event.

Where a field is flat, an error estimate sees nothing, and steps grow until they jump over a dose or
a switch. What sets off the event is not flat: the argument of a tanh, say, runs steadily to zero.
A step may change such a level only by a modest factor, so steps shorten as it nears zero.
"""

import math

import numpy as np
from scipy.integrate import OdeSolver

from sanode.checks import Array
from sanode.dynamics.subject import Subject

# Uneven, so that no period fits them. The last two give the slope at the step's end.
_SAMPLES = np.sin(np.linspace(0, np.pi / 2, 9))
# In factors of e, summed along the step. Passing a zero between two samples takes more.
_MOST_CHANGE = 2.0
# The changes that the next step aims at, as multiples of the level. Both stay within that limit.
_APPROACH, _RETREAT = 0.8, 2.0
# Within this many tolerances or roundings of zero, a level is mere noise.
_NOISE = 300.0


class Lookout:
    """`limit` is the longest step to try next. The field sees the time `clock + t`."""

    def __init__(self, subject: Subject, clock: float) -> None:
        self._switches, self._dim, self._clock = subject.switches, subject.dim, clock
        self.limit, self._first_step = math.inf, 0.0

    def allows(self, step: OdeSolver, tolerance: Array) -> bool:
        """Whether the step just taken, to this absolute `tolerance`, can have missed nothing."""
        if not self._switches.widths.size:
            return True
        times = step.t_old + step.step_size * _SAMPLES
        if self._switches.kinks:  # a start may lie on one, where the time itself has no rounding
            self._first_step = self._first_step or step.step_size
        shortest = _NOISE * math.ulp(max(abs(self._clock) + abs(step.t), self._first_step))
        levels, widths = self._survey(times, step.dense_output()(times), shortest, tolerance)

        changes = np.abs(np.diff(np.arcsinh(levels / widths), axis=0))
        changes = np.where(np.isfinite(changes), changes, 0.0).cumsum(axis=0).max(axis=1)
        if changes[-1] > _MOST_CHANGE and step.step_size > 2 * shortest:
            safe = np.interp(_MOST_CHANGE / 2, [0.0, *changes], _SAMPLES)
            self.limit = max(safe * step.step_size, shortest)
            return False

        slopes = (levels[-1] - levels[-2]) / (step.step_size * (1 - _SAMPLES[-2]))
        room = np.where(slopes * levels[-1] < 0, _APPROACH, _RETREAT) * np.hypot(levels[-1], widths)
        limits = room / np.abs(slopes)
        self.limit = max(np.min(limits, where=limits > 0, initial=math.inf), shortest)
        return True

    def _survey(
        self, times: Array, samples: Array, delay: float, tolerance: Array
    ) -> tuple[Array, Array]:
        """The levels at the samples, and their widths with the noise at the last one added."""
        states = samples[: self._dim].T
        nudged = states[-1] + _NOISE * np.diag(tolerance[: self._dim])
        levels = self._switches.levels(
            self._clock + np.concatenate([times, [times[-1] + delay], [times[-1]] * self._dim]),
            np.concatenate([states, states[-1:], nudged]),
        )
        levels, beside = levels[: len(times)], levels[len(times) :]
        noise = np.fmax(np.abs(beside - levels[-1]), 0.0).sum(axis=0)
        return levels, self._switches.widths + noise
