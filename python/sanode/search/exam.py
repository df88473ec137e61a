"""How well a field in training forecasts, in a form that gives the standard error of that too."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sanode.checks import Array
from sanode.fields.rollout import FieldRollout, Samples
from sanode.fitting.estimate import Estimate
from sanode.fitting.frame import root_mean_square
from sanode.fitting.step_control import FLOOR
from sanode.fitting.training_data import TrainingData
from sanode.forecasting.calibration import Calibration
from sanode.forecasting.observer import Course, Observer
from sanode.models.record import thinned
from sanode.network.kernels.lanes import LANES
from sanode.network.kernels.runge_kutta import Indices
from sanode.network.substeps import MOST_SUBSTEPS
from sanode.search.candidate import reach

BLOCKS, _BINS = 8, 14
# In the data's unit of time: the longest lead, and the history that finds any state.
_LONGEST_LEAD, _LEAD_IN = 500.0, 10.0
_LEAD_IN_ROWS = 100
# A forecast that is this many standard deviations off is lost, and counts no further.
_LOST = 2.0
# New inputs may well swing this much wider, and no plant then ends so many deviations away.
_WIDER, _FAR = 1.5, 30.0
# With more states a filter is too dear to tune, and with more columns too dear to run at all.
_MOST_STATES_TO_TUNE, _MOST_FILTERED = 48, 80
_MOST_NODES = 100_000


@dataclass(frozen=True, eq=False)
class Errors:
    """Squared errors and their number, by block of time and by octave of lead time."""

    sums: Array
    counts: Array
    falters: bool = False
    """Whether a free system's forecast runs away, or many come to rest while the data move on."""

    def losses(self, driven: bool) -> Array:
        """The mean over lead times of the logarithm of the RMS error; then without each block.

        With inputs the blocks are pooled, and long leads, which show what a simulation is worth,
        count for more. Without, each octave of each block counts alike, lest one violent stretch
        hide all the others, and no error counts beyond that of the mean.
        """
        used = self.counts.any(axis=1)
        sums, counts = self.sums[used], self.counts[used]

        def in_all_and_without_each(values: Array) -> Array:
            return np.vstack([values.sum(axis=0), values.sum(axis=0) - values])

        if driven:
            sums, counts = in_all_and_without_each(sums), in_all_and_without_each(counts)
        weights = np.sqrt(counts[0]) * (counts > 0) if driven else np.minimum(counts / LANES, 1)
        errors = np.sqrt(np.maximum(sums, 0) / np.maximum(counts, 1))
        logs = weights * np.log(np.minimum(errors, _LOST if driven else 1) + 10 * FLOOR)
        if not driven:
            logs, weights = in_all_and_without_each(logs), in_all_and_without_each(weights)
        return logs.sum(axis=1) / np.maximum(weights.sum(axis=1), 1e-300)

    @property
    def nearest(self) -> float:
        """The RMS error at the shortest lead time."""
        counts = self.counts.sum(axis=0)
        first = np.argmax(counts > 0)
        return math.sqrt(self.sums[:, first].sum() / counts[first]) if counts.any() else 0.0


@dataclass(frozen=True, eq=False)
class Exam:
    """Forecasts along the runs of `data`, each from the samples up to its start.

    The rows of a run before its entry in `firsts` are only history.
    """

    data: TrainingData
    firsts: Indices
    longest_lead: float = math.inf

    @cached_property
    def _forecasts(self) -> tuple[Indices, Indices]:
        """Each one's first and last row. They are the same for every candidate."""
        data, found = self.data, []
        each = -(-LANES * (1 if data.is_driven else 2) // len(data.runs))
        for (t, _), first, offset in zip(data.runs, self.firsts, data.edges, strict=False):
            lead_in = max(_LEAD_IN_ROWS, np.searchsorted(t, t[0] + _LEAD_IN * data.unit))
            first = min(max(first - 1, min(lead_in, len(t) // 8)), len(t) - 2)
            # Steps of the golden ratio fall in step with no period.
            shares = np.arange(each) * (math.sqrt(5) - 1) / 2 % 1
            starts = np.unique(first + (0.7 * shares * (len(t) - 1 - first)).astype(np.int64))
            ends = np.searchsorted(t, t[starts] + min(self.longest_lead, _LONGEST_LEAD * data.unit))
            found.append(offset + np.array([starts, np.clip(ends, starts + 1, len(t) - 1)]))
        return np.hstack(found)[0], np.hstack(found)[1]

    def best(
        self, estimate: Estimate, training: TrainingData, memories: Sequence[float]
    ) -> tuple[Errors, Observer]:
        """The errors with that of the filter's `memories` that forecasts best, and that filter."""
        observer = observer_of(estimate, training)
        if estimate.gain.size or not observer.memory:
            memories = [observer.memory]
        memories = memories[: 1 if estimate.field.dim > _MOST_STATES_TO_TUNE else None]
        tried = [replace(observer, memory=memory) for memory in memories]
        found = [(self.errors(estimate, one), one) for one in tried]
        return min(found, key=lambda pair: pair[0].losses(training.is_driven)[0])

    def calibration(self, estimate: Estimate, observer: Observer) -> Calibration:
        data, (starts, ends) = self.data, self._forecasts
        misses, rows = self._misses(estimate, observer)
        lead = data.t[rows] - np.repeat(data.t[starts], ends - starts + 1)
        errors = lead[lead > 0], np.minimum(np.abs(misses[lead > 0]), _FAR) ** 2
        span = float(data.steps[np.unique(rows)].sum())
        return Calibration.of_errors(*errors, data.scale, data.interval, span)

    def runs_away(self, estimate: Estimate, observer: Observer) -> bool:
        """Whether a forecast leaves the data far behind once the inputs swing somewhat wider."""
        centre = self.data.frame.centre[self.data.columns :]
        wider = [(t, centre + _WIDER * (u - centre)) for t, u in self.data.signals]
        misses, _ = replace(self, data=replace(self.data, signals=wider))._misses(
            estimate, observer
        )
        return bool((np.abs(misses) > _FAR).any())

    def _misses(self, estimate: Estimate, observer: Observer) -> tuple[Array, Indices]:
        """Along each forecast in standard deviations, and their rows. NaN is not measured."""
        data, field, (starts, ends) = self.data, estimate.field, self._forecasts
        states, known = np.zeros((len(data.t), field.dim)), thinned(estimate.paths)
        runs = zip(data.runs, data.drives(estimate.timing), data.edges, strict=False)
        for (t, x), drive, offset in runs:
            count = starts[starts < offset + len(t)].max() - offset + 1
            course = Course([(field, 0.0, math.inf)], known, drive)
            states[offset : offset + count] = observer.states(course, t[:count], x[:count])

        stepper, ones = "exact", np.ones(len(data.t), np.int64)
        track = data.track(field.encoding, estimate.timing, ones)
        if not (field.is_linear and track.grid.has_few_lengths):
            most = np.clip(_MOST_NODES // len(data.t), 1, MOST_SUBSTEPS)
            counts = np.clip(np.ceil(data.steps / observer.step - 1e-6), 1, most).astype(np.int64)
            stepper, track = observer.stepper, data.track(field.encoding, estimate.timing, counts)
        block, rows = track.block(starts, ends, data.x, np.nan_to_num(states))
        assert block.grid is not None and block.starts is not None and block.inputs is not None
        samples = Samples(block.nodes, block.samples, block.inputs)
        shown = FieldRollout(field, stepper, block.grid, samples, block.starts).shown

        with np.errstate(over="ignore", invalid="ignore"):
            return (np.nan_to_num(shown, nan=np.inf) - block.samples) / data.scale, rows

    def errors(self, estimate: Estimate, observer: Observer) -> Errors:
        data, (starts, ends) = self.data, self._forecasts
        misses, rows = self._misses(estimate, observer)
        ahead = rows - np.repeat(starts, ends - starts + 1)
        measured = ~np.isnan(misses) & (ahead > 0)[:, None]
        squares = np.fmin(np.abs(misses), _LOST) ** 2
        ranks = np.cumsum(np.bincount(rows) > 0)
        blocks = (ranks[rows] - 1) * BLOCKS // ranks[-1]
        # Errors far within the time of any motion say nothing of the field.
        octaves = np.log2(np.maximum(ahead * min(data.interval / data.unit * 4, 1), 1))
        places = blocks * _BINS + np.minimum(octaves.astype(int), _BINS - 1)
        found = (np.sum(squares, axis=1, where=measured), measured.sum(axis=1))
        sums, counts = np.reshape(
            [np.bincount(places, own, BLOCKS * _BINS) for own in found], (2, BLOCKS, -1)
        )
        falters = not data.is_driven and self._falters(misses, rows)
        return Errors(sums, counts, falters)

    def _falters(self, misses: Array, rows: Indices) -> bool:
        if (np.abs(misses) > _FAR).any():
            return True
        data, (starts, ends), flat = self.data, self._forecasts, []
        samples, edges = data.whole[rows] / data.scale, np.cumsum(ends - starts + 1)
        both = np.array([samples, samples + np.nan_to_num(misses)])
        for start, end, edge in zip(starts, ends, edges, strict=True):
            moving, own = both[:, edge - (end - start) // 2 - 1 : edge].std(axis=1).max(axis=1)
            is_long = data.t[end] - data.t[start] > 2 * _LEAD_IN * data.unit
            flat.append(is_long and moving > max(0.5, 4 * own))
        return bool(np.mean(flat) > 1 / 4)


def likely_memories(estimate: Estimate, data: TrainingData) -> list[float]:
    """A long and a short one for the filter."""
    whole = estimate.field.dim == data.columns and estimate.field.output is None
    memories = [reach(estimate, data) / 4, 0.0 if whole else reach(estimate, data) / 32]
    memories = memories[: 2 if estimate.continuity else 1]
    if data.is_driven and estimate.continuity > 2:
        memories = [4 * data.span, data.unit / 2]
    # A phase is read from a whole period, whatever the segments were.
    return memories + [4 * math.pi * data.unit] * bool(estimate.field.output and not data.inputs)


def observer_of(estimate: Estimate, data: TrainingData) -> Observer:
    """A filter with the noise that training left, whose memory is still to be chosen."""
    field, columns = estimate.field, data.columns
    noise = data.scale * root_mean_square(estimate.residuals(data))
    spreads = root_mean_square(estimate.paths - estimate.paths.mean(axis=0))
    spreads = np.append(data.scale, np.maximum(spreads, 1e-6 * field.state_scales())[columns:])
    unseen = field.dim - columns + bool(field.output and field.output.width)
    # A hidden state takes a part of a cycle to show, and some samples.
    lead_in = max(
        (2.4 + 1.6 * unseen / columns) * data.unit, 4 * (unseen / columns + 1) * data.interval
    )
    lead_in = min(
        lead_in * bool(unseen), float(np.median([t[-1] - t[0] for t, _ in data.runs])) / 3
    )
    assert estimate.counts is not None
    stepper, step = (
        estimate.stepper,
        float(np.quantile((data.steps / estimate.counts)[data.steps > 0], 0.05)),
    )
    if stepper == "exact":
        fastest = np.abs(np.linalg.eigvals(field.rate.tangent[1][:, : field.dim])).max()
        stepper, step = "rk4", 0.2 / max(fastest, 1 / data.unit)
        if data.interval > 100 * step:
            stepper, step = "rosenbrock", min(data.interval, data.unit) / 16
    gain = estimate.gain.ravel() if estimate.gain.size else None
    memory = 0.0 if gain is None and columns > _MOST_FILTERED else math.inf
    return Observer(noise, spreads, data.unit, memory, lead_in, step, stepper, gain, data.interval)
