"""Many descents from scattered guesses, side by side. The result does not depend on where."""

import math
from concurrent.futures import Executor
from dataclasses import dataclass, field

import numpy as np

from sanode.checks import Array
from sanode.fitting.tally import Tally
from sanode.network.threads import single_threaded_blas
from sanode.search.equations.descent import descended, followed
from sanode.search.equations.task import Solution, Task
from sanode.search.evaluation import Meter

_BATCH, _MOST_STARTS = 4, 200
# So many starts in a row find nothing better, before a fit that few reach is believed.
_PATIENCE = 48
# An RMS residual, over the columns' standard deviations.
_EXPLAINS = 0.9
# In the trainer's seconds of work: for one descent, and for all.
_MOST_WORK_EACH, _MOST_WORK = 10.0, 40.0
# The standard deviations of the draws about the guesses, in decades.
_SPREADS = (0.5, 1.0, 2.0)


@dataclass
class Starts:
    """What each start reached, in their order. The first is from the user's own guesses."""

    task: Task
    found: list[Solution | None] = field(default_factory=list)
    work: list[float] = field(default_factory=list)
    is_complete: bool = True
    """Whether no start was cut short."""

    @property
    def ranked(self) -> list[Solution]:
        return sorted(filter(None, self.found), key=lambda solution: solution.loss)

    @property
    def best(self) -> list[Solution]:
        """Those that are as likely as any, but for the accuracy of a descent."""
        least = min((solution.loss for solution in self.ranked), default=math.inf)
        return [s for s in self.found if s and s.loss < least + tie(self.task)]

    @property
    def is_settled(self) -> bool:
        """Whether the best fit is reached so often that a better one would have shown."""
        best, tried = self.best, len(self.found)
        if best and sum(self.work[self.found.index(best[0]) + 1 :]) > _MOST_WORK / 2:
            return True
        if len(best) < 2:
            return False
        # Where the model is no better than the mean, the likelihood is flat and all starts agree.
        if best[0].misfit > _EXPLAINS:
            return tried >= _PATIENCE
        usual = len(best) >= min(max(3, 0.75 * tried), max(8, tried / 2))
        return usual or tried - self.found.index(best[0]) >= _PATIENCE


def tie(task: Task) -> float:
    """Log-likelihoods that differ by less than this count as the same."""
    return 0.05 + 5e-4 * task.data.size


def first_guesses(task: Task, start: Array | None) -> Array:
    """A measured state begins at its first sample, and another at `start` or the data's level."""
    statement, data = task.mechanism.statement, task.data
    values, level = task.spread_out(statement.guesses, 0, 0), np.nanmean(np.abs(data.x))
    columns = {state: column for column, state in statement.measured.items()}
    for own, (_, x) in zip(task.by_run(values), data.runs, strict=True):
        for k, name in enumerate(statement.unknown_starts, len(statement.per_run)):
            state = statement.states.index(name)
            samples = x[:, columns[state]] if state in columns else np.empty(0)
            own[k] = [*samples[~np.isnan(samples)][:1], level if start is None else start[state]][0]
    return values


def explored(
    task: Task, guesses: Array, count: int | None, seed: int, executor: Executor, tally: Tally
) -> Starts:
    """So many starts, or by default as many as it takes to reach the best fit again and again."""
    starts, rng = Starts(task), np.random.default_rng(seed)
    centre = _rescaled(task, guesses)
    while (done := len(starts.found)) < (count or _MOST_STARTS):
        jobs = []
        for k in range(done, min(done + _BATCH, count or _MOST_STARTS)):
            values = guesses if k == 0 else _drawn(task, centre if k % 2 else guesses, k, rng)
            if k % 2 and k > 3 * _BATCH and starts.best:
                values = _hopped(task, starts.best[0].values, values, rng)
            seconds = tally.time_limit * tally.time_limit.share - tally.time_limit.seconds
            meter = Meter(_MOST_WORK_EACH, None, seconds)
            jobs.append(executor.submit(_attempt, task, values, k, meter))
        try:
            for job in jobs:
                solution, meter = job.result()
                starts.found.append(solution)
                starts.work.append(meter.work)
                starts.is_complete &= not meter.timed_out
                tally.steps += meter.steps
                hits = f"{len(starts.best)} of {len(starts.found)} starts reach the best fit"
                tally.show(f"Estimating: {hits}", min(sum(starts.work) / _MOST_WORK, 1))
        except KeyboardInterrupt as stop:
            for job in jobs:
                job.cancel()
            if not starts.best:
                raise
            tally.stop = stop
        if tally.stop is None and tally.time_limit.used > tally.time_limit.share:
            tally.stop = tally.time_up()
        hopeless = not starts.best and len(starts.found) >= 6 * _BATCH
        if tally.stop or (
            not count and (starts.is_settled or hopeless or sum(starts.work) > _MOST_WORK)
        ):
            break
    return starts


def _attempt(task: Task, values: Array, k: int, meter: Meter) -> tuple[Solution | None, Meter]:
    """Starts take turns at segments and whole runs, and at keeping the signs or not."""
    lower, upper = task.bounds[:, task.is_constant]
    signed = bool(((lower < 0) & (upper > 0)).any())
    with single_threaded_blas(), np.errstate(all="ignore"):
        try:
            return descended(
                task, values, k % 4 in (0, 3), not (signed and k % 3 == 2), meter
            ), meter
        except (ArithmeticError, ValueError):
            # So NumPy and SciPy say that the numbers defeated them. Other starts may do well.
            return None, meter


def _rescaled(task: Task, guesses: Array) -> Array:
    """The guesses, times the power of ten that suits the data if they are far too fast or slow.

    Constants are mostly rates, and where all are far off the likelihood is flat.
    """
    sizes = np.abs(guesses[task.is_constant & (guesses != 0)])
    if not sizes.size:
        return guesses
    factor = 1 / task.data.unit / math.exp(np.log(sizes).mean())
    moved = np.clip(np.where(task.is_constant, factor * guesses, guesses), *task.bounds)
    if 0.01 < factor < 100:
        return guesses
    with np.errstate(all="ignore"):
        old, new = (followed(task, values, task.is_long) for values in (guesses, moved))
    return moved if new and (old is None or new.misfit < old.misfit) else guesses


def _drawn(task: Task, centre: Array, k: int, rng: np.random.Generator) -> Array:
    """Log-normal about the centre. In a range with two ends, every fourth is uniform there."""
    statement, (lower, upper) = task.mechanism.statement, task.bounds

    def each(draws: Array) -> Array:
        """The runs share a draw."""
        return task.spread_out(dict(zip(statement.bounds, draws, strict=True)), 0, 0)

    spread, count = _SPREADS[(k - 1) % len(_SPREADS)], len(statement.bounds)
    values = np.where(centre != 0, centre, task.is_constant * np.where(upper > 0, 1.0, -1.0))
    values = values * 10 ** each(spread * rng.normal(size=count))
    if k % 3 == 2:
        flipped = (lower < 0) & (upper > 0) & (each(rng.random(count)) > 0.7)
        values = np.where(flipped, -values, values)
    shares, closed = each(rng.random(count)), np.isfinite(upper - lower)
    with np.errstate(all="ignore"):
        uniform = np.where(
            lower > 0, lower * (upper / lower) ** shares, lower + shares * (upper - lower)
        )
    outside = (values < lower) | (values > upper)
    values = np.where(closed & (outside | (k % 4 == 0)), uniform, values)
    measured = {statement.states[state] for state in statement.measured.values()}
    for place, name in enumerate(statement.unknown_starts, len(statement.per_run)):
        task.by_run(values)[:, place] *= 10 ** (rng.normal() / 2 * (name not in measured))
    values[task.weights] = centre[task.weights] * rng.normal(size=len(centre[task.weights]))
    return np.clip(values, lower, upper)


def _hopped(task: Task, best: Array, drawn: Array, rng: np.random.Generator) -> Array:
    """Basin hopping: the best fit so far, with about half of its constants drawn again."""
    names = task.mechanism.statement.bounds
    again = dict(zip(names, rng.permutation(len(names)) < (len(names) + 1) // 2, strict=True))
    return np.where(task.spread_out(again, 1, not names) > 0, drawn, best)
