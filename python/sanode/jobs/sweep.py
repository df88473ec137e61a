"""A user's own function over many settings."""

import inspect
import warnings
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

from sanode.errors import InputError, SanodeWarning
from sanode.files import PathLike
from sanode.jobs.executors import Venue
from sanode.jobs.job import Job
from sanode.jobs.runner import Failed, Runner
from sanode.jobs.store import Finished, Store
from sanode.progress import Progress, reporting
from sanode.text import Summarized, summary

_FAILURES_SHOWN = 10


@dataclass(frozen=True, repr=False, eq=False)
class Sweep(Summarized):
    """`results[i]` is what the function returned for `settings[i]`, or None if it failed."""

    settings: tuple[dict[str, Any], ...]
    results: tuple[Any, ...]
    failures: dict[int, str]
    """The error of each job that failed, by its index."""
    tracebacks: dict[int, str]
    resumed: int
    """How many results came from an earlier run."""
    cpu_seconds: float
    """What the finished jobs cost, those of earlier runs included."""

    @property
    def success(self) -> bool:
        return not self.failures

    def __str__(self) -> str:
        finished = f"{len(self.results) - len(self.failures)}, {self.resumed} of them earlier"
        rows = [("finished", finished), ("CPU time", f"{self.cpu_seconds:.1f} s")]
        rows += [(f"FAILED {i}", text) for i, text in self.failures.items()][:_FAILURES_SHOWN]
        if len(self.failures) > _FAILURES_SHOWN:
            rows.append(("", f"and {len(self.failures) - _FAILURES_SHOWN} more"))
        return summary(f"Sweep of {len(self.results)} jobs", rows)


def sweep(
    function: Callable[..., Any],
    settings: Iterable[Mapping[str, Any]],
    folder: PathLike,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress = False,
) -> Sweep:
    """Call `function(**s)` for each dict `s` of `settings`, and keep the results in `folder`.

    Jobs run in `workers` local processes (one a core by default), on the Dask cluster at the
    address `scheduler`, or on your own `executor`. A result may hold numbers, text, NumPy arrays
    and models, in lists and dicts; tuples come back as lists.

    A job already in `folder` is not run again, unless its settings, the function's own code or
    sanode's version have changed. The globals, files and other functions that it uses are not
    watched. A job that fails is reported with a warning, and is tried again by the next call.
    """
    venue, jobs = Venue(scheduler, workers, executor), _jobs(function, settings)
    with reporting(progress) as show, Runner(Store(folder), venue, show) as runner:
        outcomes = runner.run(jobs, "Sweeping")
    failed = {i: outcome for i, outcome in enumerate(outcomes) if isinstance(outcome, Failed)}
    finished = {
        job.key: o for job, o in zip(jobs, outcomes, strict=True) if isinstance(o, Finished)
    }
    failures = {i: f"{jobs[i]}: {outcome.message}" for i, outcome in failed.items()}
    if failures:
        message = f"{len(failed)} of {len(jobs)} jobs failed, first {failures[min(failures)]}"
        warnings.warn(message, SanodeWarning, stacklevel=2)
    return Sweep(
        settings=tuple(dict(job.settings) for job in jobs),
        results=tuple(finished[job.key].value if job.key in finished else None for job in jobs),
        failures=failures,
        tracebacks={i: outcome.traceback for i, outcome in failed.items()},
        resumed=sum(job.key in runner.resumed for job in jobs),
        cpu_seconds=sum(outcome.cpu_seconds for outcome in finished.values()),
    )


def _jobs(function: Callable[..., Any], settings: Iterable[Mapping[str, Any]]) -> list[Job]:
    shape = 'Give one dict of arguments a job, as in [{"seed": s} for s in range(10)].'
    if not callable(function):
        raise InputError(f"function must be callable, not a {type(function).__name__}.")
    if isinstance(settings, Mapping | str) or not isinstance(settings, Iterable):
        raise InputError(f"settings is a {type(settings).__name__}. {shape}")
    jobs = []
    for i, arguments in enumerate(settings):
        if not isinstance(arguments, Mapping):
            raise InputError(f"settings[{i}] is a {type(arguments).__name__}. {shape}")
        try:
            inspect.signature(function).bind(**arguments)
        except (TypeError, ValueError) as error:
            raise InputError(f"settings[{i}] does not fit the function: {error}. {shape}") from None
        jobs.append(Job(function, dict(arguments)))
    return jobs
