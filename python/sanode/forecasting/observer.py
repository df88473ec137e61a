"""Finding a model's state from the measurements so far."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sanode.checks import Array
from sanode.fields.field import Field
from sanode.fields.kernels import kalman
from sanode.fields.rollout import NO_GAIN, Samples, output_form
from sanode.fields.steppers import Grid, scheme
from sanode.network.drive import Drive
from sanode.network.kernels.runge_kutta import Indices
from sanode.network.substeps import subdivided

# A field, the time at which its clock reads 0, and the time at which it hands over.
Leg = tuple[Field, float, float]

# Less noise than this share of a standard deviation would cost the covariance its digits.
_LEAST_NOISE = 1e-5
# Samples with less noise than this are the state: there is nothing to filter.
_EXACT = 1e-6
_GUESSES, _PASSES = 6, 4
# In standard deviations of the prior: no sample is further from its mean.
_FAR = 100.0
# The share of each state's variance that a linear model's prior adds to the known states'.
_INDEPENDENT = 1e-3
_MEMORIES, _FEWEST_REMEMBERED = 30.0, 500


@dataclass(frozen=True, eq=False)
class Course:
    """What is filtered along. The `known` states are the first guesses."""

    legs: Sequence[Leg]
    known: Array
    drive: Drive | None = None

    @property
    def field(self) -> Field:
        return self.legs[0][0]

    @property
    def is_linear(self) -> bool:
        output = self.field.output
        return all(leg[0].is_linear for leg in self.legs) and (output is None or output.is_affine)

    def inputs(self, t: Array) -> Array:
        return np.empty((len(t), 0)) if self.drive is None else self.drive.at(t)


@dataclass(frozen=True, eq=False)
class Observer:
    """An extended Kalman filter. It trusts the model over the data for about `memory`.

    `noise` is the standard deviation of each column's error, and `spreads` are those of the whole
    state, which moves by as much in about a `unit` of time. What the columns do not show of the
    state takes about `lead_in` to find. `step` is the longest step of the `stepper`.

    An innovations model has a `gain` K, row by row: each error e of samples that are `interval`
    apart moves its state by Ke. At another spacing, that counts as process noise.
    """

    noise: Array
    spreads: Array
    unit: float
    memory: float
    lead_in: float
    step: float
    stepper: str = "rk4"
    gain: Array | None = None
    interval: float = 0.0
    scales: Array | None = None
    """The columns' standard deviations, if they are not those of the first states."""

    @property
    def column_spreads(self) -> Array:
        return self.spreads[: len(self.noise)] if self.scales is None else self.scales

    def first_row(self, t: Array) -> int:
        """The first sample at which the state can be known."""
        hidden, measured = len(self.spreads) - len(self.noise), len(self.noise)
        return max(int(np.searchsorted(t, t[0] + self.lead_in)), math.ceil(hidden / measured))

    def states(self, course: Course, t: Array, x: Array) -> Array:
        """The state at each sample, from the samples up to it.

        Before `first_row` the later samples up to it count too.
        """
        if self.copies(course) and not np.isnan(x).any():
            return np.array(x)
        # A linear model's filter is exact, so it needs no better first guess than the mean.
        first = course.known.mean(axis=0) if course.is_linear else self.first_state(course, t, x)
        return self._pass(course, first, t, x, False)[0]

    def copies(self, course: Course) -> bool:
        """Whether a whole sample is the state, with nothing to filter."""
        forgets = self.memory == 0 and self.gain is None
        return self._sees_all(course) and (forgets or all(self.noise < _EXACT * self.spreads))

    def variances(self) -> tuple[Array, Array]:
        """Each column's noise, and each state's process noise times memory² / the sampling step."""
        shares = np.maximum(self.noise / self.column_spreads, _LEAST_NOISE)
        return (shares * self.column_spreads) ** 2, np.mean(shares**2) * self.spreads**2

    def first_covariance(self, course: Course) -> Array:
        """That of the state before any sample."""
        covariance, dim = np.diag(self.spreads**2), len(self.spreads)
        if course.is_linear and len(course.known) > 2 * dim:
            # Modes that cancel in the columns are far from independent.
            return np.cov(course.known.T).reshape(dim, dim) + _INDEPENDENT * covariance
        return covariance

    def forgotten_before(self, t: Array, row: int) -> int:
        """The first of the samples that have any bearing on the state at this row."""
        since = t[row] - _MEMORIES * (self.memory + self.lead_in)
        return max(min(int(np.searchsorted(t, since)), row - _FEWEST_REMEMBERED), 0)

    def first_state(self, course: Course, t: Array, x: Array) -> Array:
        """The state at `t[0]`, given the samples up to `first_row`."""
        opening = slice(self.first_row(t) + 1)
        if course.is_linear and not self._sees_all(course):
            return self._pass(course, course.known.mean(axis=0), t[opening], x[opening], True)[1]
        guesses = self._guesses(course, t[0], x[0])
        if self._sees_all(course):
            return guesses[0]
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

    def _sees_all(self, course: Course) -> bool:
        return len(self.spreads) == len(self.noise) and course.field.output is None

    def _guesses(self, course: Course, when: float, sample: Array) -> Array:
        """Known states that look like `sample` and differ among themselves, moved to meet it."""
        known, measured = course.known, len(sample)
        shown = course.field.shown(known, course.inputs(np.full(len(known), when)), measured)
        misses = np.nan_to_num(sample - shown)
        apart = np.sum((misses / self.column_spreads) ** 2, axis=1)
        near = np.argsort(apart, kind="stable")[: max(len(known) // 20, _GUESSES)]
        near = near[far_apart(known[near] / self.spreads, _GUESSES)]
        guesses = known[near]
        if course.field.output is None:
            guesses[:, :measured] = np.where(np.isnan(sample), guesses[:, :measured], sample)
        return guesses

    def _pass(
        self, course: Course, first: Array, t: Array, x: Array, smooth: bool
    ) -> tuple[Array, Array, float]:
        """The filtered states, the first state if it is to be smoothed, and the sum of misses."""
        dim, (noise, process) = len(first), self.variances()
        interval = float(np.median(np.diff(t))) if len(t) > 1 else self.interval
        memory = self.memory or max(interval, 1e-300) / 1000
        drift = np.diag(process * (interval / memory) / memory)
        gain = NO_GAIN if self.gain is None else np.array(self.gain).reshape(dim, -1)
        if gain.size and abs(interval - self.interval) > 0.01 * self.interval:
            drift, gain = drift + (gain * noise) @ gain.T / self.interval, NO_GAIN
        prior = np.array([course.known.mean(axis=0), self.spreads**2])
        # An angle may have turned any number of times, and the filter is not lost for that.
        farthest = np.nan_to_num(np.abs(x - prior[0, : x.shape[1]])).max(axis=0) / _FAR
        prior[1, : x.shape[1]] = np.maximum(prior[1, : x.shape[1]], farthest**2)
        copies, covariance = 2 if smooth else 1, self.first_covariance(course)
        state, covariance = np.tile(first, copies), np.tile(covariance, (copies, copies))
        states, inputs = np.full((len(t), dim), np.nan), course.inputs(t)
        now, row, missed = t[0], 0, 0.0
        for field, origin, end in course.legs:
            reached = int(np.searchsorted(t, end, side="right"))
            if end < now or row == len(t):
                continue
            marks = np.concatenate([[now], t[row:reached], [min(end, t[-1])]])
            stepper, grid, nodes = stepped(
                field, marks, origin, course.drive, self.stepper, self.step
            )
            samples = Samples(nodes[1:-1], x[row:reached], inputs[row:reached])
            model = field.rate.form, output_form(field), gain, scheme(stepper, field, grid)
            given = grid.packed(stepper), samples.packed(grid), noise, drift, prior
            missed += kalman.filtered(*model, *given, state, covariance, states[row:reached])
            now, row = min(end, t[-1]), reached
        return states, state[dim:], missed


def stepped(
    field: Field, marks: Array, origin: float, drive: Drive | None, stepper: str, step: float
) -> tuple[str, Grid, Indices]:
    """The stepper to take, its grid through the times `marks`, and the node of each of those."""
    corners = np.empty(0) if drive is None else drive.corners_between(marks)
    places = np.arange(len(marks)) + np.searchsorted(corners, marks)
    marks = np.sort(np.concatenate([marks, corners]))
    # A field with inputs counts its time as they do.
    marks = marks - origin * (drive is None)
    if field.is_linear and (grid := Grid.along(marks, field.encoding, drive)).has_few_lengths:
        return "exact", grid, places
    times, _, nodes = subdivided([marks], step)
    return stepper, Grid.along(times, field.encoding, drive), nodes[places]


def far_apart(points: Array, count: int) -> list[int]:
    """Up to `count` rows, each the farthest from those before it. The first is row 0."""
    chosen, gaps = [0], np.full(len(points), np.inf)
    while len(chosen) < count:
        gaps = np.minimum(gaps, np.sum((points - points[chosen[-1]]) ** 2, axis=1))
        if not gaps.max() > 0:
            break
        chosen.append(int(np.argmax(gaps)))
    return chosen
