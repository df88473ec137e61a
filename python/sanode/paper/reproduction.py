"""Rerunning the paper's experiments, and writing what they find."""

import json
from concurrent.futures import Executor
from dataclasses import asdict
from importlib import import_module
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from sanode import checks
from sanode._version import __version__
from sanode.encoding import to_plain
from sanode.files import PathLike, atomic_path
from sanode.jobs.executors import Venue
from sanode.jobs.job import Job
from sanode.jobs.runner import Failed, Outcome, Runner
from sanode.jobs.store import Finished, Store, writable_folder
from sanode.paper.experiment_names import EXPERIMENTS, OF_THE_PAPER
from sanode.paper.experiments.findings import Findings
from sanode.paper.experiments.protocol import (
    FULL,
    QUICK,
    Incomplete,
    Protocol,
    Results,
    Round,
    Size,
)
from sanode.paper.report import Reproduction, Table
from sanode.plots.style import save_figure
from sanode.progress import Progress, reporting

_FORMAT = 1


def reproduce(
    name: str,
    folder: PathLike,
    *,
    quick: bool = False,
    scheduler: str | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress = False,
) -> Reproduction:
    """Rerun one of `EXPERIMENTS`, or "all" but the grid, and set the results beside the paper's.

    Each experiment writes NAME.png, NAME.json and the table NAME.md into `folder`; with `quick`,
    a small run that only checks the code, they are named NAME-quick. Finished jobs are kept in
    its subfolder jobs, so the same call resumes. Jobs run where `sweep` would run them.
    """
    checks.one_of("The experiment", name, [*EXPERIMENTS, "all"])
    size = QUICK if checks.flag("quick", quick) else FULL
    venue = Venue(scheduler, workers, executor)
    return run(list(OF_THE_PAPER) if name == "all" else [name], folder, size, venue, progress)


def run(
    names: list[str], path: PathLike, size: Size, venue: Venue, progress: Progress = False
) -> Reproduction:
    """The experiments advance together, so that they share their jobs and no worker idles."""
    folder = writable_folder(path)
    with reporting(progress) as show, Runner(Store(folder / "jobs"), venue, show) as runner:
        show("Computing the references", None)
        experiments = [_Experiment(name, Protocol(size, runner), folder) for name in names]
        for number in count(1):
            if not (active := [experiment for experiment in experiments if experiment.waiting]):
                break
            jobs = [job for experiment in active for job in experiment.waiting.values()]
            outcomes = dict(zip(jobs, runner.run(jobs, f"Round {number}"), strict=True))
            for experiment in active:
                experiment.advance(outcomes)
    done = {job.key: outcome for e in experiments for _, job, outcome in e.done}
    return Reproduction(
        tables=tuple(experiment.table for experiment in experiments if experiment.table),
        failures=tuple(text for experiment in experiments for text in experiment.failures),
        files=tuple(file for experiment in experiments for file in experiment.files),
        quick=size is not FULL,
        jobs=len(done),
        resumed=len(done.keys() & runner.resumed),
        cpu_seconds=sum(job.cpu_seconds for job in done.values() if isinstance(job, Finished)),
    )


class _Experiment:
    """One experiment under way. It writes its files as soon as its last round is in."""

    def __init__(self, name: str, protocol: Protocol, folder: Path) -> None:
        self.name, self.protocol, self.folder = name, protocol, folder
        self.done: list[tuple[str, Job, Outcome]] = []
        self.failures: list[str] = []
        self.files: list[Path] = []
        self.table: Table | None = None
        module = import_module(f"sanode.paper.experiments.{name.replace('-', '_')}")
        self._rounds = module.run(protocol)
        self.waiting: Round = next(self._rounds)

    def advance(self, outcomes: dict[Job, Outcome]) -> None:
        results = Results()
        for label, job in self.waiting.items():
            text = " ".join(map(str, label)) if isinstance(label, tuple) else label
            self.done.append((text, job, outcome := outcomes[job]))
            if isinstance(outcome, Failed):
                self.failures.append(f"{self.name}, {text}: {outcome.message}")
            else:
                results[label] = outcome.value
        try:
            # Only failures can leave a round empty.
            self.waiting = self._rounds.send(results)
            if not self.waiting:
                raise Incomplete
        except StopIteration as stop:
            self.waiting = {}
            self._write(stop.value)
        except Incomplete:
            self.waiting = {}
            self.failures.append(f"{self.name} has no results, since it needs a job that failed.")

    def _write(self, found: Findings) -> None:
        size = self.protocol.size
        self.table = Table(self.name, found.shown_rows(), tuple(found.claims), size is not FULL)
        stem = self.name if size is FULL else f"{self.name}-{size.name}"
        document = {
            "format": _FORMAT,
            "status": "measured",
            "experiment": self.name,
            "sanode": __version__,
            "size": asdict(size),
            "recipes": {
                strategy: asdict(self.protocol.recipe(strategy)) for strategy in ("mpc", "floquet")
            },
            "reference_solvers": sorted(self.protocol.solvers),
            **self.table.to_dict(),
            "values": found.values,
            "jobs": [_entry(*job) for job in self.done],
        }
        texts = {"json": json.dumps(_plain(document), allow_nan=False), "md": self.table.markdown()}
        for suffix, text in texts.items():
            self.files.append(self.folder / f"{stem}.{suffix}")
            with atomic_path(self.files[-1]) as draft:
                draft.write_text(text, encoding="utf-8")
        if found.figure is not None:
            self.files.append(self.folder / f"{stem}.png")
            save_figure(found.figure, self.files[-1])


def _entry(label: str, job: Job, outcome: Outcome) -> dict[str, Any]:
    entry = {"label": label, "key": job.key, "settings": job.description["settings"]}
    if isinstance(outcome, Failed):
        return {**entry, "error": outcome.message, "traceback": outcome.traceback}
    return {**entry, "cpu_seconds": outcome.cpu_seconds}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else to_plain(value)
