"""Samples as a CSV file."""

import csv
import sys
from collections.abc import Sequence
from typing import Any, TextIO

import numpy as np

from sanode.checks import Array
from sanode.data.trajectories import split_runs, state_names
from sanode.errors import InputError
from sanode.files import PathLike, atomic_path
from sanode.limits import MAX_OUTPUT_ROWS
from sanode.tables.names import distinct, guarded

_ROWS_AT_ONCE = 20_000


def write_table(
    path: PathLike, t: Any, x: Any, names: Sequence[str] | None, time_name: str = "t"
) -> None:
    """Write one header row, then time and states with every digit. "-" is standard output.

    `t` and `x` take the shapes that `Trajectories` takes. Several runs get a column `run` after
    time, counted from 0. A name that a spreadsheet would run as a formula gets an apostrophe,
    which `read` removes. A file is written whole or not at all.
    """
    runs = split_runs(t, x)
    count = sum(len(times) for times, _ in runs)
    if count > MAX_OUTPUT_ROWS:
        raise InputError(
            f"The table would have {count} rows, over the limit of {MAX_OUTPUT_ROWS}. "
            "Take a longer step or a shorter span."
        )
    states = state_names(names, runs[0][1].shape[1])
    header = distinct([time_name or "t", *(["run"] if len(runs) > 1 else []), *states])
    if path == "-":
        _write(sys.stdout, header, runs)
        return
    with atomic_path(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        _write(file, header, runs)


def _write(file: TextIO, header: list[str], runs: list[tuple[Array, Array]]) -> None:
    csv.writer(file, lineterminator="\n").writerow(map(guarded, header))
    for index, (t, x) in enumerate(runs):
        line = "%r" + (f",{index}" if len(runs) > 1 else "") + ",%r" * x.shape[1] + "\n"
        for start in range(0, len(t), _ROWS_AT_ONCE):
            block = np.column_stack([part[start : start + _ROWS_AT_ONCE] for part in (t, x)])
            file.write((line * len(block)) % tuple(block.ravel().tolist()))
