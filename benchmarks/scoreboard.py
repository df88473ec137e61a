"""Fit every case with the default settings, and score each model on data that it never saw.

python benchmarks/scoreboard.py FOLDER [PATTERN ...] [--quick] [--seeds 0-2] [--workers N]

FOLDER keeps the results, so the same command resumes. A change to sanode or to the cases
starts afresh.
The exit status is 1 if a fit gave no model, or reported success for one worse than the mean.
"""

import argparse
import faulthandler
import hashlib
import inspect
import json
import os
import sys
import time
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from typing import Any

import cases
import numpy as np
import psutil
import standings
from cases.case import Case, NotAvailable
from standings import Row

import sanode
from sanode.jobs.executors import Venue
from sanode.jobs.job import Job
from sanode.jobs.runner import Failed, Runner
from sanode.jobs.store import Store

_JOURNAL = "rows.jsonl"


def _cpu_seconds() -> float:
    """Of this process and of all that it started, since a fit may have workers of its own."""
    total = 0.0
    for process in [psutil.Process(), *psutil.Process().children(recursive=True)]:
        with suppress(psutil.Error):
            total += sum(process.cpu_times()[:4])
    return total


@cache
def _warm_up() -> None:
    """Loading the libraries and the kernels is off the clock."""
    t = np.linspace(0, 4, 30)
    sanode.fit(sanode.Trajectories(t, 1 / (1 + np.exp(1 - t))))


def _described(model: Any) -> dict[str, str]:
    if not hasattr(model, "report"):
        return {"verdict": "peer"}
    report = model.report
    verdict = "failure" if not report.success else "warning" if report.warnings else "success"
    hidden = getattr(model, "hidden", 0)
    form = getattr(report, "form", model.strategy) + f"; {hidden} hidden" * bool(hidden)
    return {
        "verdict": verdict,
        "form": form,
        "note": " ".join([*report.failures, *report.warnings]),
    }


def _blank(case: Case, seed: int, verdict: str, note: str = "") -> Row:
    known = (case.measure, case.higher_is_better, case.threshold, dict(case.limits))
    return Row(case.name, case.group, seed, verdict, *known, note=note)


def measured(case: Case, seed: int, options: dict[str, Any]) -> Row:
    """Fit and score one case. An exception gives a row too."""
    row = _blank(case, seed, "crash")
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            problem = case.build(seed)
            row = replace(row, references=dict(problem.references), mean=problem.mean)
            _warm_up()
            wall, cpu = time.perf_counter(), _cpu_seconds()
            try:
                model = (problem.fit or sanode.fit)(problem.data, seed=seed, **options)
            finally:
                row = replace(row, wall=time.perf_counter() - wall, cpu=_cpu_seconds() - cpu)
            caught.clear()
            result = problem.score(model)
    except NotAvailable as reason:
        return replace(row, verdict="not available", note=str(reason))
    except Exception as error:
        verdict = "refusal" if isinstance(error, sanode.InputError) else "crash"
        note = f"{type(error).__name__}: {error}\n{traceback.format_exc()}"
        return replace(row, verdict=verdict, note=note)
    row = replace(row, **_described(model))
    return replace(
        row,
        value=float(result.value),
        over_mean=float(result.over_mean),
        figures={label: float(value) for label, value in result.figures.items()},
        tallies={label: list(map(bool, events)) for label, events in result.tallies.items()},
        warned=any(issubclass(each.category, sanode.SanodeWarning) for each in caught),
        note=f"{result.note} {row.note}".strip(),
    )


@contextmanager
def _watched(log: Path, seconds: float) -> Iterator[None]:
    """End this process after so long, even inside compiled code, and leave its stack in `log`."""
    with log.open("w") as file:
        faulthandler.enable(file)
        faulthandler.dump_traceback_later(seconds, exit=True, file=file)
        try:
            yield
        finally:
            faulthandler.cancel_dump_traceback_later()
            faulthandler.disable()
    log.unlink()


def _died(case: Case, seed: int, log: Path) -> Row | None:
    """The row of a job whose process left its last words."""
    words = log.read_text() if log.exists() else ""
    verdict = "hang" if words.startswith("Timeout") else "crash"
    return _blank(case, seed, verdict, words) if words else None


def _announce(row: Row, folder: Path) -> None:
    print(standings.progress(row), file=sys.stderr, flush=True)
    with (folder / _JOURNAL).open("a") as file:
        file.write(json.dumps(asdict(row)) + "\n")


@cache
def _source_digest() -> str:
    packages = [Path(inspect.getfile(package)).parent for package in (sanode, cases)]
    files = [file for package in packages for file in sorted(package.rglob("*.py"))]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]


def _perform(name: str, seed: int, setup: dict[str, Any], log: str) -> dict[str, Any]:
    """The job. One that killed its process is not run again when the scoreboard resumes."""
    if setup["threads"] > 1:
        import torch

        torch.set_num_threads(setup["threads"])
    case = cases.every()[name]
    if (row := _died(case, seed, Path(log))) is None:
        with _watched(Path(log), setup["kill_after"]):
            row = measured(case, seed, setup["options"])
    _announce(row, Path(log).parent)
    if row.verdict == "not available":
        raise NotAvailable(row.note)  # A failed job is not kept, so a later run looks again.
    return asdict(row)


def run(
    folder: Path,
    chosen: Sequence[Case],
    seeds: Sequence[int],
    workers: int = 1,
    options: dict[str, Any] | None = None,
    kill_after: float = 1800,
    threads: int = 1,
) -> list[Row]:
    """A row for each case and seed. Those that `folder` holds already are not fitted again."""
    store, rows = Store(folder.resolve()), {}
    setup = {"options": options or {}, "kill_after": kill_after, "threads": threads}
    setup["source"] = _source_digest()
    tag = hashlib.sha256(json.dumps(setup, sort_keys=True).encode()).hexdigest()[:8]
    pairs = [(case, seed) for seed in seeds for case in chosen]
    batches = [[pair for pair in pairs if not pair[0].own_process]]
    batches += [[pair] for pair in pairs if pair[0].own_process]
    for batch in batches:
        logs = [store.folder / f"{case.name}.{seed}.{tag}.log" for case, seed in batch]
        jobs = [
            Job(_perform, {"name": case.name, "seed": seed, "setup": setup, "log": str(log)})
            for (case, seed), log in zip(batch, logs, strict=True)
        ]
        with Runner(store, Venue(None, workers, None), lambda label, fraction: None) as runner:
            outcomes = runner.run(jobs, "Scoreboard")
        for (case, seed), log, outcome in zip(batch, logs, outcomes, strict=True):
            if not isinstance(outcome, Failed):
                row = Row(**outcome.value)
            elif outcome.message.startswith(prefix := "NotAvailable: "):
                row = _blank(case, seed, "not available", outcome.message.removeprefix(prefix))
            else:
                row = _died(case, seed, log) or _blank(case, seed, "crash", outcome.message)
                _announce(row, store.folder)
            rows[case.name, seed] = row
    return [rows[case.name, seed] for case in chosen for seed in seeds]


def kept(folder: Path) -> list[Row]:
    """The latest row of each case and seed in the folder, whichever sanode gave it."""
    rows = [Row(**json.loads(line)) for line in (folder / _JOURNAL).read_text().splitlines()]
    return list({(row.name, row.seed): row for row in rows}.values())


def seed_list(text: str) -> list[int]:
    ranges = [part.split("-") for part in text.split(",")]
    return sorted({seed for ends in ranges for seed in range(int(ends[0]), int(ends[-1]) + 1)})


def option(text: str) -> tuple[str, Any]:
    name, value = text.split("=", 1)
    return name, json.loads(value)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("folder", type=Path)
    add("patterns", nargs="*", help="names of cases or groups, with * and ?; by default all")
    add("--quick", action="store_true", help="only the cases of the quick part")
    add("--seeds", type=seed_list, help="such as 0,3 or 0-2; by default 0")
    add(
        "--workers", type=int, default=psutil.cpu_count(), help="fits at once; by default all cores"
    )
    add("--threads", type=int, default=1, help="torch's threads for each fit")
    add("--time-limit", type=float, help="seconds, given to each fit as its time_limit")
    add("--kill-after", type=float, help="seconds until a case counts as hung, scoring included")
    add("--option", type=option, action="append", default=[], help="for each fit: NAME=JSON")
    add("--data", type=Path, help="the folder of the measured data; by default ../shared/data")
    add("--list", action="store_true", help="name the cases, and fit nothing")
    add("--show", action="store_true", help="print the rows that FOLDER holds, and fit nothing")
    add("--against", type=Path, help="compare with the rows in this other folder")
    add("--markdown", action="store_true", help="print the tables as Markdown")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _parser()
    given = parser.parse_intermixed_args(arguments)
    if given.data:
        os.environ["SANODE_BENCHMARK_DATA"] = str(given.data.resolve())

    def matches(case: Case, pattern: str) -> bool:
        return fnmatchcase(case.name, pattern) or fnmatchcase(case.group, pattern)

    chosen = [case for case in cases.every().values() if case.quick or not given.quick]
    for pattern in given.patterns:
        if not any(matches(case, pattern) for case in chosen):
            parser.error(f"no case or group matches {pattern!r}; --list names them")
    chosen = [case for case in chosen if any(matches(case, p) for p in given.patterns or "*")]
    for folder in (given.show and given.folder, given.against):
        if folder and not (folder / _JOURNAL).is_file():
            parser.error(f"{folder} holds no rows; run the scoreboard into it first")
    if given.list:
        for case in chosen:
            print(f"{case.name:<40}{case.group:<24}{'quick' * case.quick:<7}{case.measure}")
        return 0
    if given.show:
        rows = [row for row in kept(given.folder) if row.seed in (given.seeds or [row.seed])]
        rows = [row for case in chosen for row in rows if row.name == case.name]
    else:
        limit = given.time_limit
        options = dict(given.option) | ({"time_limit": limit} if limit else {})
        kill_after = given.kill_after or (3 * limit + 300 if limit else 1800)
        seeds = given.seeds or [0]
        rows = run(given.folder, chosen, seeds, given.workers, options, kill_after, given.threads)
    others = kept(given.against) if given.against else []
    print(standings.report(rows, others, given.markdown))
    return int(any(row.broke or row.misleads for row in rows))


if __name__ == "__main__":
    # Imported by name, so that the workers find the job's functions in a module.
    import scoreboard

    sys.exit(scoreboard.main())
