"""A table's time, runs and states, with a note on each column that is set aside."""

import re
from dataclasses import dataclass, replace

import numpy as np

from sanode.checks import Array
from sanode.data.phrases import counted, listed, option, quoted
from sanode.errors import InputError
from sanode.tables import roles
from sanode.tables.names import NOT_TIME, distinct, is_index_name, time_rank
from sanode.tables.roles import Runs
from sanode.tables.stamps import Stamps, parse_stamps
from sanode.tables.table import Column, Table

_PLACEHOLDERS = (-999, -999.9, -999.25, -999.99, -9999, -9999.9, -99999, 9.9e37, -9.9e37, 9.91e37)


@dataclass(frozen=True)
class Request:
    """What the user said about the columns."""

    time: object
    columns: list[object] | None
    run: object
    dt: float | None
    day_first: bool | None


@dataclass
class Layout:
    table: Table
    time_name: str
    time: Array | Stamps
    runs: Runs
    states: dict[str, Array]
    notes: list[str]


def lay_out(table: Table, request: Request) -> Layout:
    notes = list(table.notes)
    table = _with_distinct_names(table, notes)
    wanted = [roles.find_column(table, item, "columns") for item in request.columns or []]
    time = None if request.time is None else roles.find_column(table, request.time, "time")
    run = None if request.run is None else roles.find_column(table, request.run, "run")
    for j in (given := [*wanted, time, run]):
        if j is not None and given.count(j) > 1:
            raise InputError(f"The {table.label(j)} is asked for twice. Give it one role.")
    free = [j for j in range(len(table.columns)) if j not in given and not _is_empty(table, j)]

    if time is None and request.dt is None:
        time = roles.named_time(table, free)
        if time is None and wanted and (j := roles.named_time(table, wanted)) is not None:
            raise InputError(
                f"The {table.label(j)} looks like time, but {option('columns')} lists it as a "
                f"state. Leave it out (indices count from 0), or give {option('time')} or "
                f"{option('dt')}."
            )
    used: list[int] = []
    clock = None
    if time is not None:
        table, used = roles.joined_stamps(table, time, free)
        clock = _clock(table, time, request.day_first)
    free = [j for j in free if j not in used]

    if run is not None:
        runs = roles.runs_by(table, run)
    else:
        runs = roles.find_runs(table, free, _possible_clocks(table, free, time, clock, request))
    free = [j for j in free if j != runs.column]
    if runs.column is not None and run is None:
        notes.append(
            f"The {table.label(runs.column)} tells {counted(len(runs.rows), 'run')} apart."
        )

    if request.dt is not None:
        clock = _counted_time(table, runs, request.dt, notes)
    elif clock is None:
        time = roles.monotone_time(table, free, runs, spare=bool(wanted) or len(free) > 1)
        clock = _clock(table, time, request.day_first)
        free.remove(time)
        if time_rank(table.columns[time].name) == NOT_TIME:
            notes.append(f"Took {table.label(time)} for time, since it is monotone.")
    if time is not None and table.columns[time].note:
        notes.append(f"In {table.label(time)}, {table.columns[time].note}.")

    if time is not None and _are_day_numbers(table.columns[time]):
        notes.append(f"The {table.label(time)} holds a spreadsheet's dates, so time is in days.")

    chosen = wanted or _default_states(table, free, runs, clock, notes)
    if not chosen:
        raise InputError(
            f"No column of numbers is left for the states. {' '.join(notes)} "
            f"Choose them with {option('columns')}; if there is no time, give {option('dt')}."
        )
    names = distinct([table.columns[j].name or f"x{j}" for j in chosen])
    states = {name: _state(table, j, notes) for name, j in zip(names, chosen, strict=True)}
    time_name = "t" if time is None else table.columns[time].name or "t"
    return Layout(table, time_name, clock, runs, states, notes)


def _with_distinct_names(table: Table, notes: list[str]) -> Table:
    names = distinct([column.name for column in table.columns])
    pairs = list(zip(table.columns, names, strict=True))
    if renamed := [quoted(name) for column, name in pairs if name != column.name]:
        notes.append(f"Repeated names were numbered: {listed(renamed)}.")
    return replace(table, columns=[replace(column, name=name) for column, name in pairs])


def _is_empty(table: Table, index: int) -> bool:
    """A column with no name and no values comes from a spare separator."""
    column = table.columns[index]
    return not column.name and column.values is not None and bool(np.isnan(column.values).all())


def _numbers(table: Table, index: int) -> Array:
    column = table.columns[index]
    if column.values is not None:
        return column.values
    fault = column.fault or f"{quoted(column.cells()[0])} is not a number. Choose another column."
    raise InputError(f"In {table.label(index)}, {fault}")


def _clock(table: Table, index: int, day_first: bool | None) -> Array | Stamps:
    column = table.columns[index]
    if column.holds_stamps:
        return parse_stamps(column.cells(), column.name or str(index), table.rows, day_first)
    values = _numbers(table, index)
    known = values[np.isfinite(values)]
    if known.size < 2 or np.isinf(values).any():
        return values
    if _are_packed_dates(known):
        cells = ["" if np.isnan(value) else f"{value:.0f}" for value in values]
        cells = [re.sub(r"^(\d{8})(\d\d)(\d\d)(\d\d)$", r"\1 \2:\3:\4", cell) for cell in cells]
        return parse_stamps(cells, column.name or str(index), table.rows, day_first)
    # Nanoseconds since 1970 have more digits than a float. Keep them where the steps need them.
    steps = np.abs(np.diff(known))
    step = np.median(steps[steps > 0]) if steps.any() else 1
    coarse = np.spacing(np.abs(known).max()) > 1e-4 * step
    if coarse and np.ptp(known) < 1e-3 * np.abs(known).max() and (exact := column.exact_values()):
        origin = min(value for value in exact if value.is_finite())
        if np.abs(known).max() < 2**63:
            rests = np.array([float(value - int(origin)) for value in exact])
            return Stamps(np.full(len(exact), int(origin)), rests, "count")
    return values


def _are_packed_dates(values: Array) -> bool:
    """Whether numbers such as 20240131 or 20240131140500 are dates."""
    days = values // 1e6 if values.min() > 1e13 else values
    month, day = days // 100 % 100, days % 100
    valid = (days > 17e6) & (days < 22e6) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    whole = np.all(values == np.round(values))
    return bool(whole and valid.all())


def _are_day_numbers(column: Column) -> bool:
    if column.values is None or not re.search("date|datum|stamp", column.name, re.IGNORECASE):
        return False
    return bool(np.nanmin(column.values) > 15_000 and np.nanmax(column.values) < 80_000)


def _approximate(clock: Array | Stamps) -> Array:
    return clock.since(clock.earliest()) if isinstance(clock, Stamps) else clock


def _possible_clocks(
    table: Table, free: list[int], time: int | None, clock: Array | Stamps | None, request: Request
) -> dict[int, Array]:
    if time is not None and clock is not None:
        return {time: _approximate(clock)}
    if request.dt is not None:
        return {}
    return {j: values for j in free if (values := table.columns[j].values) is not None}


def _counted_time(table: Table, runs: Runs, dt: float, notes: list[str]) -> Array:
    t = np.empty(len(table.rows.numbers))
    for rows in runs.rows:
        t[rows] = dt * np.arange(len(rows))
    numbers = table.rows.numbers
    skips = np.flatnonzero(np.diff(numbers) > 1)
    if 0 < len(skips) < len(numbers) - 1:
        notes.append(
            f"Rows without data, as after {table.rows.at(skips[0])}, take no time. "
            "Write NaN for a sample that is missing."
        )
    return t


def _default_states(
    table: Table, free: list[int], runs: Runs, clock: Array | Stamps, notes: list[str]
) -> list[int]:
    t = _approximate(clock)
    filled = {
        j: int(np.sum(~np.isnan(values)))
        for j in free
        if (values := table.columns[j].values) is not None
    }
    chosen = []
    for j in free:
        column, reason = table.columns[j], ""
        if column.values is None:
            reason = "" if column.fault else "holds times" if column.holds_stamps else "is text"
        elif 2 * filled[j] < max(filled.values()) or not filled[j]:
            reason = f"has only {counted(filled[j], 'value')}" if filled[j] else "is empty"
        elif len(free) > 1 and _numbers_the_rows(table, j, runs):
            reason = "numbers the rows"
        elif len(free) > 1 and _is_second_clock(column.name, column.values, t, runs):
            reason = "is another measure of time"
        if reason:
            notes.append(f"Set aside {table.label(j)}, which {reason}.")
        else:
            chosen.append(j)
    return chosen


def _numbers_the_rows(table: Table, index: int, runs: Runs) -> bool:
    name = table.columns[index].name
    counts = any(roles.is_counter(table, index, r) for r in (runs, roles.one_run(table)))
    return counts and (is_index_name(name) or index == 0 or len(table.rows.numbers) >= 10)


def _is_second_clock(name: str, values: Array, t: Array, runs: Runs) -> bool:
    counts = re.fullmatch(r"(step|frame|iter(ation)?|sample|tick)s?", name, re.IGNORECASE)
    rank = time_rank(name)
    if not counts and (rank == NOT_TIME or (name.startswith("T") and rank == 2)):
        return False
    rows = max(runs.rows, key=len)
    rows = rows[np.isfinite(values[rows]) & np.isfinite(t[rows])]
    if len(rows) < 3 or np.ptp(values[rows]) == 0 or np.ptp(t[rows]) == 0:
        return False
    both = np.array([(part - part[0]) / np.ptp(part) for part in (values[rows], t[rows])])
    return bool(np.abs(both[0] - both[1]).max() < 0.02)


def _state(table: Table, index: int, notes: list[str]) -> Array:
    values = _numbers(table, index)
    if note := table.columns[index].note:
        notes.append(f"In {table.label(index)}, {note}.")
    marked = np.isin(values, _PLACEHOLDERS)
    rest = values[~marked & np.isfinite(values)]
    if marked.any() and rest.size > marked.sum():
        # Far from every other value, such a number is an instrument's way to say "none".
        far = marked & (np.abs(values - np.median(rest)) > 3 * np.ptp(rest))
        if far.any():
            notes.append(f"In {table.label(index)}, {values[far][0]:g} was read as missing.")
            return np.where(far, np.nan, values)
    return values
