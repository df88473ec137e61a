"""Finding a model's state from the measurements so far."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sanode.checks import Array
from sanode.network.arrays import FieldArrays
from sanode.network.compact import CompactField
from sanode.network.drive import Drive
from sanode.network.kernels import kalman
from sanode.network.kernels.runge_kutta import SCHEMES
from sanode.network.readout import read
from sanode.network.substeps import subdivided

# A field, the network whose clock it has, the time at which that reads 0, and when it hands over.
Leg = tuple[CompactField, FieldArrays | None, float, float]

# Less noise than this share of a spread would cost the covariance its digits.
_LEAST_NOISE = 1e-5
# Samples with less noise than this are the state: there is nothing to filter.
_EXACT = 1e-6
_GUESSES, _PASSES = 6, 4
_MEMORIES, _FEWEST_REMEMBERED = 30.0, 500
_STAGES = SCHEMES["rk4"][0]


@dataclass(frozen=True, eq=False)
class Course:
    """What is filtered along. The `known` states are the first guesses."""

    legs: Sequence[Leg]
    known: Array
    readout: CompactField | None = None
    drive: Drive | None = None

    def inputs(self, t: Array) -> Array:
        return np.empty((len(t), 0)) if self.drive is None else self.drive.at(t)

    def features(self, leg: Leg, times: Array) -> Array:
        """φ at each stage of each step, for times on the leg's clock."""
        _, clock, origin, _ = leg
        if self.drive is not None:
            return self.drive.on_steps(times + origin, _STAGES)
        if clock is None:
            return np.empty((0, 0, 0))
        stages = times[:, None] + np.diff(times, append=times[-1])[:, None] * _STAGES
        values = clock.time_features(stages.ravel())
        return np.array(values.reshape(*stages.shape, values.shape[1]), order="C")


@dataclass(frozen=True, eq=False)
class Observer:
    """An extended Kalman filter. It trusts the model over the data for about `memory`.

    `noise` is that of the measured columns, and `spreads` are those of the whole state, which
    moves by as much in about a `unit` of time. What the columns do not show of the state takes
    about `lead_in` to find. `step` is the longest Runge–Kutta step.
    """

    noise: Array
    spreads: Array
    unit: float
    memory: float
    lead_in: float
    step: float

    def first_row(self, t: Array) -> int:
        """The first sample at which the state can be known."""
        hidden, measured = len(self.spreads) - len(self.noise), len(self.noise)
        return max(int(np.searchsorted(t, t[0] + self.lead_in)), math.ceil(hidden / measured))

    def states(self, course: Course, t: Array, x: Array) -> Array:
        """The state at each sample, from the samples up to it.

        Before `first_row` the later samples up to it count too.
        """
        whole = len(self.spreads) == len(self.noise) and course.readout is None
        if whole and (self.noise < _EXACT * self.spreads).all() and not np.isnan(x).any():
            return np.array(x)
        return self._pass(course, self.first_state(course, t, x), t, x, False)[0]

    def forgotten_before(self, t: Array, row: int) -> int:
        """The first of the samples that have any bearing on the state at this row."""
        since = t[row] - _MEMORIES * (self.memory + self.lead_in)
        return max(min(int(np.searchsorted(t, since)), row - _FEWEST_REMEMBERED), 0)

    def first_state(self, course: Course, t: Array, x: Array) -> Array:
        """The state at `t[0]`, given the samples up to `first_row`."""
        guesses = self._guesses(course, t[0], x[0])
        if len(self.spreads) == len(self.noise) and course.readout is None:
            return guesses[0]
        opening = slice(self.first_row(t) + 1)
        tried = [(math.inf, guesses[0])]
        for guess in guesses:
            for _ in range(_PASSES):
                _, smoothed, missed = self._pass(course, guess, t[opening], x[opening], True)
                if not math.isfinite(missed):
                    break
                tried.append((missed, smoothed))
                guess = smoothed
            if len(tried) > 2 and tried[-1][0] < 2 * x[opening].size:
                break
        return min(tried, key=lambda pair: pair[0])[1]

    def _guesses(self, course: Course, when: float, sample: Array) -> Array:
        """Known states that look like `sample` and differ among themselves, moved to meet it."""
        known, measured = course.known, len(sample)
        shown = read(course.readout, known, course.inputs(np.full(len(known), when)))
        misses = np.nan_to_num(sample - shown[:, :measured])
        apart = np.sum((misses / self.spreads[:measured]) ** 2, axis=1)
        near = np.argsort(apart, kind="stable")[: max(len(known) // 20, _GUESSES)]
        near = near[far_apart(known[near] / self.spreads, _GUESSES)]
        guesses = known[near]
        if course.readout is None:
            guesses[:, :measured] = np.where(np.isnan(sample), guesses[:, :measured], sample)
        return guesses

    def _pass(
        self, course: Course, first: Array, t: Array, x: Array, smooth: bool
    ) -> tuple[Array, Array, float]:
        """The filtered states, the first state if it is to be smoothed, and the sum of misses."""
        dim, measured = len(first), len(self.noise)
        shares = np.maximum(self.noise / self.spreads[:measured], _LEAST_NOISE)
        interval = float(np.median(np.diff(t))) if len(t) > 1 else 0.0
        drift = np.mean(shares**2) * self.spreads**2 * (interval / self.memory) / self.memory
        noise = (shares * self.spreads[:measured]) ** 2
        prior = np.array([course.known.mean(axis=0), self.spreads**2])
        copies = 2 if smooth else 1
        state = np.tile(first, copies)
        covariance = np.tile(np.diag(self.spreads**2), (copies, copies))
        states, inputs = np.full((len(t), dim), np.nan), course.inputs(t)
        readout = course.readout or CompactField.zero(dim, dim + inputs.shape[1], "tanh")
        measures = (np.array(x, order="C"), np.array(inputs[:, None], order="C"), noise)
        now, row, missed = t[0], 0, 0.0
        for leg in course.legs:
            field, _, origin, end = leg
            reached = int(np.searchsorted(t, end, side="right"))
            if end < now or row == len(t):
                continue
            marks = np.concatenate([[now], t[row:reached], [min(end, t[-1])]]) - origin
            times, _, nodes = subdivided([marks], self.step)
            rows = np.full(len(times), -1, dtype=np.int64)
            rows[nodes[1:-1]] = np.arange(row, reached)
            motion = (field.form, SCHEMES["rk4"], times, course.features(leg, times))
            missed += kalman.filtered(
                *motion, readout.form, rows, *measures, drift, prior, state, covariance, states
            )
            now, row = min(end, t[-1]), reached
        return states, state[dim:], missed


def far_apart(points: Array, count: int) -> list[int]:
    """Up to `count` rows, each the farthest from those before it. The first is row 0."""
    chosen, gaps = [0], np.full(len(points), np.inf)
    while len(chosen) < count:
        gaps = np.minimum(gaps, np.sum((points - points[chosen[-1]]) ** 2, axis=1))
        if not gaps.max() > 0:
            break
        chosen.append(int(np.argmax(gaps)))
    return chosen
