"""Which column is time, and which tells the runs apart."""

from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from sanode.checks import Array
from sanode.data.phrases import listed, option, quoted
from sanode.errors import InputError, suggestion
from sanode.tables.names import NOT_TIME, is_index_name, is_run_name, time_rank
from sanode.tables.numerals import is_missing
from sanode.tables.stamps import stamp_parts
from sanode.tables.table import Table

_MOST_LABEL_COLUMNS_TRIED = 4


@dataclass(frozen=True)
class Runs:
    """The rows of each run, the column that says so, and each run's label in it."""

    rows: list[np.ndarray]
    column: int | None = None
    labels: tuple[str, ...] = ()

    def steps(self, values: Array) -> Array:
        """The changes between successive known values, within runs."""
        parts = [values[rows] for rows in self.rows]
        return np.concatenate([np.diff(part[np.isfinite(part)]) for part in parts])


def find_column(table: Table, wanted: object, argument: str) -> int:
    """The index of the column that a user gave by name or by position."""
    names = [column.name for column in table.columns]
    if isinstance(wanted, str):
        wanted = " ".join(wanted.split())
        shown = [name or f"x{j}" for j, name in enumerate(names)]
        bare = [name.split("(")[0].split("[")[0].strip() for name in names]
        for spellings in (shown, bare):
            for fold in (str, str.casefold):
                found = [j for j, name in enumerate(spellings) if fold(name) == fold(wanted)]
                if len(found) == 1 and wanted:
                    return found[0]
        if not (wanted.isdecimal() and len(wanted) < 10):
            raise InputError(
                f"{option(argument)} names {quoted(wanted)}, but there is no such column."
                f"{suggestion(wanted, shown)} The columns are {listed(map(quoted, shown), 12)}."
            )
        wanted = int(wanted)
    if (
        isinstance(wanted, Integral)
        and not isinstance(wanted, bool)
        and 0 <= int(wanted) < len(names)
    ):
        return int(wanted)
    raise InputError(
        f"{option(argument)} takes a name or an index from 0 to {len(names) - 1}, not {wanted!r}."
    )


def one_run(table: Table) -> Runs:
    return Runs([np.arange(len(table.rows.numbers))])


def runs_by(table: Table, index: int) -> Runs:
    """The runs in order of first appearance. A blank label continues the run above it."""
    column = table.columns[index]
    if column.values is None:
        keys = np.array([cell.strip() for cell in column.cells()], dtype=object)
        blank = keys == ""
    else:
        keys, blank = column.values, np.isnan(column.values)
    if blank[0]:
        raise InputError(f"The run {table.label(index)} is empty at {table.rows.at(0)}. Fill it.")
    keys = keys[np.maximum.accumulate(np.where(blank, 0, np.arange(len(keys))))]
    codes: dict[object, int] = {}
    coded = np.array([codes.setdefault(key, len(codes)) for key in keys.tolist()])
    rows = np.split(np.argsort(coded, kind="stable"), np.cumsum(np.bincount(coded))[:-1])
    labels = tuple(f"{key:.12g}" if isinstance(key, float) else str(key) for key in codes)
    return Runs(rows, index, labels)


def find_runs(table: Table, free: list[int], clocks: dict[int, Array]) -> Runs:
    """Runs from a column named for them, or from labels within each of which time is monotone.

    `clocks` has the columns that may be time.
    """
    whole, count = one_run(table), len(table.rows.numbers)
    named = [j for j in free if is_run_name(table.columns[j].name)]
    for j in named:
        if 2 * _distinct_labels(table, j) <= count:
            return runs_by(table, j)
    steps = [whole.steps(values) for j, values in clocks.items() if not is_counter(table, j, whole)]
    if any(_one_way(step) == 1 and np.mean(step != 0) > 0.9 for step in steps):
        return whole
    # Months beside years are a part of time, and no labels.
    labels = [j for j in free if time_rank(table.columns[j].name) == NOT_TIME]
    sizes = {j: _distinct_labels(table, j) for j in labels}
    few = sorted((j for j in labels if 2 <= sizes[j] <= count / 3), key=sizes.__getitem__)
    for j in few[:_MOST_LABEL_COLUMNS_TRIED]:
        try:
            runs = runs_by(table, j)
        except InputError:
            continue
        for k, values in clocks.items():
            within, overall = runs.steps(values), whole.steps(values)
            ordered = _one_way(within) == 1 and np.mean(within != 0) > 0.9
            needed = _one_way(overall) < 1 or np.mean(overall == 0) > 0.3
            if k != j and ordered and needed and min(map(len, runs.rows)) > 1:
                return runs
    return whole


def named_time(table: Table, free: list[int]) -> int | None:
    """The column that its name, or its dates, mark as time."""
    ranked: list[tuple[float, int]] = []
    for j in free:
        column = table.columns[j]
        rank = time_rank(column.name)
        if column.holds_stamps:
            # Elapsed time is usually finer than the wall clock beside it.
            ranked.append((1.5, j))
        elif rank < NOT_TIME and column.values is not None:
            finite = column.values[np.isfinite(column.values)]
            if _looks_ordered(finite, 0.7 if rank < 2 else 0.9):
                ranked.append((rank, j))
        elif rank == 0 and column.fault:
            ranked.append((rank, j))
    if not ranked:
        return None
    best, index = min(ranked)
    values = table.columns[index].values
    if table.columns[index].name.startswith("T") and best == 2 and values is not None:
        steps = one_run(table).steps(values)
        # A falling or uneven T is a temperature, unless nothing else is monotone.
        return index if is_even(steps) and steps[0] > 0 else None
    return index


def monotone_time(table: Table, free: list[int], runs: Runs, spare: bool) -> int:
    """The column that is time by its values alone, if the table has one to `spare`."""
    steps = {j: runs.steps(v) for j in free if (v := table.columns[j].values) is not None}
    monotone = [j for j, step in steps.items() if _one_way(step) == 1 and np.mean(step != 0) > 0.1]
    counters = [j for j in monotone if is_counter(table, j, runs)]
    others = [j for j in monotone if j not in counters]
    even = [j for j in others if is_even(steps[j])]
    has_header = any(column.name for column in table.columns)
    indices = [j for j in counters if has_header and is_index_name(table.columns[j].name)]
    choices = even or [j for j in monotone if j not in indices]
    if len(choices) > 1 and not counters and choices[0] == min(steps):
        # Among rising columns that look alike, custom puts time first.
        choices = choices[:1] if steps[choices[0]].sum() > 0 else choices
    elif len(choices) > 1 and not even:
        rising = [j for j in choices if steps[j].sum() > 0]
        first_counts = len(rising) == 1 or (has_header and rising[:1] == counters[:1])
        choices = rising[:1] if first_counts and rising else choices
    if len(choices) == 1 and spare:
        return choices[0]
    if len(choices) > 1:
        raise InputError(
            f"Time could be {listed(map(table.label, choices))}. Name it with {option('time')}, "
            f"or give the sampling step with {option('dt')}."
        )

    # What is nearly ordered is time with a fault, and the check of its rows will say where.
    for j, step in steps.items():
        nearly = j == min(steps) and _one_way(step) > 0.8 and is_even(step) and j not in indices
        if spare and (nearly or time_rank(table.columns[j].name) == 0):
            return j
    for j in free:
        if table.columns[j].fault:
            raise InputError(f"In {table.label(j)}, {table.columns[j].fault}")
    raise InputError(
        f"No column of time was found. Give the sampling step with {option('dt')}, "
        f"or name the time column with {option('time')}."
    )


def joined_stamps(table: Table, index: int, free: list[int]) -> tuple[Table, list[int]]:
    """The table with a column of dates and one of clock times as one, and the columns used."""
    kinds = {}
    for j in dict.fromkeys([index, *free]):
        if table.columns[j].holds_stamps:
            cells = table.columns[j].text[:2000].split("\n")
            kinds[j] = stamp_parts(next((c for c in cells if not is_missing(c)), ""))
    dates = [j for j, (dated, _) in kinds.items() if dated]
    clocks = [j for j, kind in kinds.items() if kind == (False, True)]
    if not (dates and clocks and index in (dates[0], clocks[0])):
        return table, [index]
    day, clock = table.columns[dates[0]], table.columns[clocks[0]]
    # A spreadsheet gives a plain date as midnight.
    days = [cell.strip().removesuffix(" 00:00:00") for cell in day.cells()]
    if any(":" in cell for cell in days):
        return table, [index]
    cells = [
        "" if is_missing(a) or is_missing(b) else f"{a} {b.strip()}"
        for a, b in zip(days, clock.cells(), strict=True)
    ]
    columns = list(table.columns)
    columns[index] = replace(day, name=f"{day.name} {clock.name}".strip(), text="\n".join(cells))
    return replace(table, columns=columns), [dates[0], clocks[0]]


def is_counter(table: Table, index: int, runs: Runs) -> bool:
    """Whether a column only numbers the rows."""
    column = table.columns[index]
    values = column.values
    if values is None or not np.all(values == np.round(values)):
        return False
    steps = runs.steps(values)
    if is_index_name(column.name) and any(other.name for other in table.columns):
        return _one_way(steps) == 1 and bool(np.all(steps != 0))
    ends = (values[0], values[-1])
    return _one_way(steps) == 1 and bool(np.all(np.abs(steps) == 1)) and min(ends) in (0, 1)


def is_even(steps: Array) -> bool:
    """Whether most steps are the same, as those of a clock are."""
    usual = np.median(steps) if steps.size else 0
    return bool(usual and np.mean(np.abs(steps - usual) <= 0.02 * abs(usual)) > 0.75)


def _one_way(steps: Array) -> float:
    """The share of the changes that go the commoner way."""
    up, down = int(np.sum(steps > 0)), int(np.sum(steps < 0))
    return max(up, down) / max(up + down, 1)


def _looks_ordered(values: Array, share: float) -> bool:
    """Whether values mostly go one way, as time does even over several runs."""
    return _one_way(np.diff(values)) >= share


def _distinct_labels(table: Table, index: int) -> int:
    column = table.columns[index]
    if column.values is None:
        return len(set(column.cells()))
    return len(np.unique(column.values[~np.isnan(column.values)]))
