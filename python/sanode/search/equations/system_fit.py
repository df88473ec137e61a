"""`fit_system`: the constants of the user's own equations, by maximum likelihood."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from sanode import checks
from sanode.checks import Array
from sanode.data.phrases import listed
from sanode.data.trajectories import Trajectories
from sanode.errors import InputError
from sanode.fitting.knowledge import Knowledge
from sanode.fitting.tally import Tally, TimeUp, checked_time_limit
from sanode.fitting.training_data import TrainingData
from sanode.jobs.executors import Venue
from sanode.models.field import FieldModel
from sanode.network.threads import single_threaded_blas, thread_count
from sanode.progress import Progress, reporting
from sanode.search.equations import options, unknown_terms
from sanode.search.equations.descent import polished
from sanode.search.equations.multistart import Starts, explored, first_guesses
from sanode.search.equations.outcome import AsGiven, Outcome
from sanode.search.equations.task import NOISE_MODELS, Solution, Task
from sanode.search.folds import Portions
from sanode.strategies import data_checks, holdout
from sanode.systems.system import Constant, System

_MOST_STARTS, _STARTS_OF_NETWORKS = 10_000, 4
_MOST_JACOBIAN_ENTRIES = 10**8


def fit_system(
    data: Trajectories,
    system: System,
    estimate: Iterable[str] | Mapping[str, tuple[float | None, float | None] | None] = (),
    observe: Mapping[str, str] | None = None,
    start: Mapping[str, Constant] | None = None,
    per_run: Iterable[str] = (),
    noise: str = "column",
    *,
    between: str | None = None,
    dead_time: float | Sequence[float] | None = None,
    starts: int | None = None,
    validation: Trajectories | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    progress: Progress = False,
    workers: int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
) -> FieldModel:
    """Estimate constants of a `system`, whose own values are the first guesses.

    `estimate` has their names, or maps each to (lower, upper), with None for no bound. Those in
    `per_run` get a value for each run. `net(x, y)` in an equation is a term that is learned.

    A column is the state of its name, unless `observe` gives an expression for it. `start` gives
    states as numbers or as expressions of constants and inputs, and the others are estimated for
    each run. It holds at `start["t"]`: by default 0, or the first sample if that is far from 0.

    `noise` is "column" for an unknown size in each column, "equal" for plain least squares, or
    "relative". `starts` is the number of first guesses to descend from. By default more are tried
    until the best fit has been reached several times. The other options are those of `fit_field`.

    The model has `parameters` and `standard_errors`, and its report the rest.
    """
    given = data_checks.checked("data", data)
    statement = options.stated(given, system, estimate, observe, start, per_run)
    mechanism = unknown_terms.without_terms(statement)
    options.check_used(mechanism)
    noise, seed = checks.one_of("noise", noise, NOISE_MODELS), checks.seed(seed)
    count = None if starts is None else checks.whole_number("starts", starts, most=_MOST_STARTS)
    if validation is not None:
        validation = data_checks.checked_validation(validation, given)
    venue, surveyed = (
        Venue(scheduler, workers, executor),
        AsGiven(given, Knowledge(doses=between == "impulse")),
    )
    portions = Portions(surveyed, None)
    whole = _training_data(
        portions, _start_times(given, options.start_time(start), statement.start)
    )
    task = Task(mechanism, whole, portions.timing(between, dead_time), noise)
    _check_size(task)
    with reporting(progress) as show, single_threaded_blas(), np.errstate(all="ignore"):
        tally = Tally(show, checked_time_limit(time_limit))
        with venue.opened(thread_count()) as pool:
            fitting = _Fitting(tally, pool, count, seed, system.start)
            outcome = fitting.outcome(surveyed, task)
            split, score = holdout.split(surveyed, validation), None
            if split is not None and validation is not None:
                score = split.score(outcome.model())
            elif split is not None and tally.stop is None:
                tally.show("Forecasting the held-out data", None)
                part = fitting.on_part(outcome, split.kept)
                score = None if part is None else split.score(part.model())
        tally.show("Measuring the errors", None)
        model = data_checks.despite_ctrl_c(lambda: outcome.reported(split, score, tally))
    data_checks.announce(model.report)
    return model


@dataclass
class _Fitting:
    tally: Tally
    executor: Executor
    count: int | None
    seed: int
    hidden_start: Array | None

    def outcome(self, data: AsGiven, blank: Task) -> Outcome:
        guesses, is_open = first_guesses(blank, self.hidden_start), bool(blank.mechanism.fillings)
        rough = _STARTS_OF_NETWORKS * (2 if blank.is_constant.any() else 0) or 1
        with self.tally.time_limit.keeping(0.6 if is_open else 0.3):
            starts = self._explored(blank, guesses, rough if is_open else self.count)
        if not starts.best:
            raise InputError(_not_integrable(blank, guesses))
        if is_open and not self.tally.interrupted:
            with self.tally.time_limit.keeping(0.5):
                networks = unknown_terms.with_networks(
                    blank,
                    starts.ranked[0],
                    self._explorer(self.count or _STARTS_OF_NETWORKS),
                    guesses,
                )
            starts = networks if networks.best else starts
        task, found = starts.task, starts.ranked[0] if is_open else _nearest(starts, guesses)
        try:
            if task is not blank:
                self.tally.label = "Looking for a law"
                task, found = unknown_terms.as_law(task, found, self._watch) or (task, found)
            self.tally.label = "Finishing"
            found = polished(task, found, self._watch)
        except KeyboardInterrupt as stop:
            self.tally.stop = stop
        return Outcome(data, task, found, starts, self.seed)

    def on_part(self, whole: Outcome, kept: list[int]) -> Outcome | None:
        """Fitted to the first `kept` samples of each run. Unknown terms are learned anew."""
        task, data = whole.task, whole.task.data
        runs = [run for run, rows in enumerate(kept) if rows]
        held = [len(t) - rows for (t, _), rows in zip(whole.data.measured, kept, strict=True)]
        rows = [np.arange(data.edges[run], data.edges[run + 1] - held[run]) for run in runs]
        part = replace(
            data,
            runs=[(data.t[own], data.x[own]) for own in rows],
            signals=[data.signals[run] for run in runs],
            sources=tuple(runs),
        )
        try:
            if task.mechanism.fillings:
                blank = unknown_terms.without_terms(task.mechanism.statement)
                fewer = replace(self, count=_STARTS_OF_NETWORKS // 2)
                found = fewer.outcome(whole.data, Task(blank, part, task.timing, task.noise))
                return None if self.tally.stop else found
            best, own = whole.solution, np.concatenate(rows)
            assert best.counts is not None
            values = np.append(best.values[: task.mechanism.common], task.by_run(best.values)[runs])
            begun = replace(best, values=values, paths=best.paths[own], counts=best.counts[own])
            task, begun = replace(task, data=part), replace(begun, deviations=best.deviations[own])
            return replace(whole, task=task, solution=polished(task, begun, self._watch))
        except KeyboardInterrupt as stop:
            self.tally.stop = stop
            return None

    def _explored(self, task: Task, guesses: Array, count: int | None) -> Starts:
        return explored(task, guesses, count, self.seed, self.executor, self.tally)

    def _explorer(self, count: int) -> Callable[[Task, Array], Starts]:
        return lambda task, guesses: self._explored(task, guesses, count)

    def _watch(self, work: float, misfit: float, stepped: bool) -> bool:
        tally = self.tally
        try:
            if stepped:
                tally.count(misfit, 1.0)
        except TimeUp as stop:
            tally.stop = tally.stop or stop
        return not tally.interrupted and tally.time_limit.used < 1


def _nearest(starts: Starts, guesses: Array) -> Solution:
    """Of the best fits, the one that is most like the guesses."""
    own = starts.task.is_constant

    def distance(found: Solution) -> float:
        values = found.values[own]
        sizes = np.abs(values) + np.abs(guesses[own]) + 1e-300
        return float(np.sum(np.abs(values - guesses[own]) / sizes))

    best = starts.best
    nearest = min(best, key=distance)
    alike = [s for s in best if np.allclose(s.values[own], nearest.values[own], rtol=0.05, atol=0)]
    # Fits that differ a little in likelihood may be on their way to a better one.
    exact = nearest.loss < min(s.loss for s in best) + 0.01 + 1e-4 * starts.task.data.size
    return min(alike if exact else best, key=lambda found: found.loss)


def _start_times(data: Trajectories, given: float | None, start: Mapping[str, str]) -> list[float]:
    firsts = [float(t[0]) for t, _ in data.measured]
    if given is not None:
        if given > min(firsts):
            raise InputError(
                f"start['t'] = {given:g} is after the first sample, at {min(firsts):g}. Give the "
                "state at an earlier time, or leave out the samples before it."
            )
        return [given] * len(firsts)
    if not start:
        return firsts
    if data.origin is None and all(0 <= t[0] <= t[-1] - t[0] for t, _ in data.measured):
        return [0.0] * len(firsts)
    # A dose may come before the first sample.
    return [min(first, t[0]) for first, (t, _) in zip(firsts, data.signals, strict=True)]


def _training_data(portions: Portions, times: list[float]) -> TrainingData:
    data, runs = portions.data, []
    for (t, x), first in zip(data.measured, times, strict=True):
        blank = np.full((int(first < t[0]), data.dim), np.nan)
        runs.append((np.append(np.full(len(blank), first), t), np.vstack([blank, x])))
    noise = data.noise / data.frame.scale
    sources = tuple(range(len(runs)))
    return TrainingData(runs, list(data.signals), portions.frame, noise, sources, data.known)


def _check_size(task: Task) -> None:
    unknowns, size = len(task.labels), task.data.size
    if unknowns * size > _MOST_JACOBIAN_ENTRIES:
        raise InputError(
            f"{unknowns:,} unknowns and {size:,} measurements are too many for one fit. Give the "
            "starts that are known, or fit fewer runs or samples at a time."
        )


def _not_integrable(task: Task, guesses: Array) -> str:
    statement, first = task.mechanism.statement, task.starts(guesses)[0]
    field = task.field(guesses, np.ones(first.shape[1]))
    inputs = task.data.acting(task.timing)[:1]
    point = np.hstack([first[:1], field.time_features(task.data.t[:1]), inputs])
    rates, slopes, _ = field.rate.evaluated(point, field.dim)
    checked = [
        ("the start of {} is not a finite number", first.T),
        ("the equation for {} has no finite value at the start", rates.T),
        ("the equation for {} has no finite slope at the start", slopes[0]),
    ]
    cause = "the solution overflows or leaves their domain before the data end"
    for text, rows in reversed(checked):
        if not (finite := np.isfinite(rows).all(axis=1)).all():
            cause = text.format(statement.states[int(np.argmin(finite))])
    at = listed([f"{name} = {value:g}" for name, value in statement.guesses.items()], 8)
    return (
        f"The equations cannot be integrated from the guesses{f' {at}' * bool(at)}: "
        f"{cause}. Give better guesses, bounds or a start, and keep the "
        "arguments of roots and logarithms above 0, as in sqrt(max(x, 1e-9))."
    )
