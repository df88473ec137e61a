"""Which column is time, and what times it holds."""

import re
from contextlib import suppress

import numpy as np

from sanode.checks import Array
from sanode.data.phrases import listed, option, quoted
from sanode.errors import InputError
from sanode.tables.names import NOT_TIME, SECONDS, is_index_name, unit_of, words_of
from sanode.tables.roles.runs import Runs
from sanode.tables.stamps import Stamps, parse_stamps
from sanode.tables.stated_step import Sampling
from sanode.tables.steps import are_whole, is_even, is_ordered, keeps_pace, known_steps, one_way
from sanode.tables.table import Column, Table

Clock = Array | Stamps

# The time within one of these gives way to that of the whole record.
_STAGES = {"step", "cycle", "lap", "phase", "segment", "stage"}


def named_time(table: Table, free: list[int]) -> int | None:
    """The column that its name, or its dates, mark as time."""
    ranked: list[tuple[float, int]] = []
    unordered = []
    dates = next((j for j in free if has_own_dates(table[j])), None)
    for j in free:
        column, rank = table[j], table[j].rank
        if column.holds_stamps or (rank == 0 and column.fault):
            # Elapsed time is usually finer than the wall clock beside it.
            ranked.append((1.5 * column.holds_stamps, j))
        elif rank < NOT_TIME and column.values is not None:
            if column.counts_steps and are_whole(column.values):
                continue
            steps = known_steps(column.values)
            # What falls by fits and starts is a state, such as the length of the day.
            sags = rank == 2 and steps.sum() < 0 and np.mean(steps == 0) > 0.1
            if sags or one_way(steps) < (0.7 if rank < 2 else 0.9):
                unordered += [j] if rank == 0 and steps.any() else []
            elif dates is None or rank == 2 or _rivals_dates(table, j, dates):
                ranked.append((rank + 0.1 * bool(_STAGES & {*words_of(column.name)}), j))
    if not ranked:
        # Short runs and shuffled rows hide the order of time. But t may be a temperature too.
        rivals = (j for j in free if _is_steady(table, j) and not _is_index(table, j))
        return unordered[0] if unordered and next(rivals, None) is None else None
    best, index = min(ranked)
    if (values := table[index].values) is None:
        return index
    steps = known_steps(values)
    if table[index].name.startswith("T") and best == 2:
        # A falling or uneven T is a temperature, unless nothing else is monotone.
        return index if is_even(steps) and steps[0] > 0 else None
    # A time that only counts gives way to a steady one that has a unit.
    physical = next((j for _, j in sorted(ranked) if unit_of(table[j].name) in SECONDS), index)
    counts = physical != index and not unit_of(table[index].name) and table.is_counter(index, steps)
    return physical if counts and _is_steady(table, physical) else index


def has_own_dates(column: Column) -> bool:
    """Whether a column has dates or clock times, and most rows have their own."""
    cells = column.text[:2000].split("\n") if column.holds_stamps else []
    return 2 * len(set(cells)) > len(cells) > 0


def _rivals_dates(table: Table, index: int, dates: int) -> bool:
    """Whether numbers are time although dates stand beside them. A name like t_in is not enough."""
    name, values = table[index].name, table.values(index)
    if table[index].rank == 0 and not re.match(r"t\b", name):
        return True
    if name.startswith("t_") and not _hints_at_time(name):
        return False
    with suppress(InputError):
        cells = table[dates].text[:20_000].split("\n")[:200]
        t = approximate(parse_stamps(cells, "", table.rows, None))
        return is_even(known_steps(values)) or keeps_pace(values[: len(t)], t, 0.02)
    return True


def _is_steady(table: Table, index: int) -> bool:
    values = table[index].values
    return values is not None and is_ordered(steps := known_steps(values)) and is_even(steps)


def _is_index(table: Table, index: int) -> bool:
    return is_index_name(table[index].name) and table.has_header


def monotone_time(table: Table, free: list[int], runs: Runs, wanted: bool) -> int:
    """The column that is time by its values alone, if one is to spare or states are `wanted`."""
    spare = wanted or len(free) > 1
    steps = {j: runs.steps(values) for j, values in table.numbers(free).items()}
    longest = max(map(len, steps.values()), default=0)
    monotone = [
        j
        for j, step in steps.items()
        if len(step) > longest / 2 and one_way(step) == 1 and np.mean(step != 0) > 0.1
        if table[j].name != "dt" or j == min(steps)
    ]
    counters = [j for j in monotone if table.is_counter(j, steps[j])]
    for j in monotone if counters and (wanted or len(steps) > 2) else ():
        if j not in counters and steps[j].sum() > 0 and _hints_at_time(table[j].name):
            return j
    even = [j for j in monotone if j not in counters and is_even(steps[j])]
    even = [j for j in even if steps[j].all()] or even
    if len(even) == 2 < len(steps) and _is_step_before_time(table, *even):
        counters.append(even.pop(0))
    for j in [j for j in counters if table[j].counts_steps][:1]:
        # Only a name can tell a solver's time from a state that grows at a steady rate.
        timed = [k for k in counters if k != j and _hints_at_time(table[k].name)]
        if spare:
            return timed[0] if timed and (wanted or len(steps) > 2) else j
    # Unnamed numbers that never rise by just 1 are no row numbers.
    indices = [j for j in counters if _is_index(table, j) and (table[j].name or min(steps[j]) < 2)]
    # Beside row numbers, what falls unevenly is a state that decays.
    decaying = [j for j in monotone if indices and steps[j].sum() < 0]
    choices = even or [j for j in monotone if j not in indices + decaying]
    if len(choices) > 1 and not counters and choices[0] == min(steps):
        # Among rising columns that look alike, custom puts time first.
        choices = choices[:1] if steps[choices[0]].sum() > 0 else choices
    elif len(choices) > 1 and not even:
        rising = [j for j in choices if steps[j].sum() > 0]
        first_counts = len(rising) == 1 or (table.has_header and rising[:1] == counters[:1])
        choices = rising[:1] if first_counts and rising else choices
    for j in free if not even else ():
        column = table[j]
        unread = column.values is None and not column.fault and column.rank <= 2
        if unread and not set(choices) & set(counters) and re.search(r"\d", column.text[:50]):
            raise InputError(
                f"Cannot read {quoted(column.cells()[0])} in {table.label(j)} as a time. Give "
                f"{option('time_format')}, such as '%d-%b', or the step with {option('dt')}."
            )
    if len(choices) == 1 and spare:
        return choices[0]
    if len(choices) > 1:
        raise InputError(
            f"Time could be {listed(map(table.label, choices))}. Name it with {option('time')}, "
            f"or give the sampling step with {option('dt')}."
        )

    # What is nearly ordered is time with a fault, and the check of its rows will say where.
    for j, step in steps.items():
        nearly = j == min(steps) and one_way(step) > 0.8 and is_even(step) and j not in indices
        if spare and (nearly or table[j].rank == 0):
            return j
    for j in (j for j in free if table[j].fault and not table.settings):
        raise InputError(f"In {table.label(j)}, {table[j].fault}")
    raise InputError(
        f"No column of time was found. Give the sampling step with {option('dt')}, "
        f"or name the time column with {option('time')}. If time runs along a row, give "
        f"{option('layout')} as 'transposed'."
    )


def _hints_at_time(name: str) -> bool:
    ending = "".join(words_of(name)[-1:])
    # A capital T is often a temperature.
    lettered = ending in ("t", "tau") and "T" not in name
    return unit_of(name) in SECONDS or lettered or ending.endswith(("time", "zeit"))


def _is_step_before_time(table: Table, first: int, second: int) -> bool:
    """Whether two unnamed columns are, say, every tenth step of a solver and then its time."""
    counts, t = table.values(first), table.values(second)
    if table[first].name or second != first + 1 or len(t) < 3 or t[-1] <= t[0]:
        return False
    exact = np.allclose(t * counts[-1], counts * t[-1], rtol=1e-6, atol=0)
    return are_whole(counts) and not are_whole(t) and (exact or len(t) > 9)


def stated_time(
    table: Table, free: list[int], runs: Runs, notes: list[str]
) -> tuple[int | None, Array] | None:
    """Where no column is time: the counter that the settings apply to, and the times."""
    if not table.settings:
        return None
    steps = {j: runs.steps(values) for j, values in table.numbers(free).items()}
    steps = {j: step for j, step in steps.items() if step.size}
    counter = next((j for j in steps if _counts_samples(table, j, steps[j], j == min(steps))), None)
    others = [j for j in steps if j != counter]
    rising = [j for j in others if one_way(steps[j]) == 1 and np.mean(steps[j] > 0) > 0.1]
    if counter is not None and table[counter].counts_steps:
        rising = [j for j in rising if _hints_at_time(table[j].name)]
    if len(others) > 1 and any(j == others[0] or is_even(steps[j]) for j in rising):
        return None
    setting = _only_setting(table.settings)
    if counter is None:
        counts = counted_time(table, runs, 1.0, notes)
    else:
        counts = table.values(counter)
        if setting.may_be_a_solvers and setting.step != 1 and not table[counter].counts_steps:
            raise InputError(
                f"The {table.label(counter)} may be time, or may count steps of {setting.step:g} "
                f"({quoted(setting.name)}). Give {option('time')} or {option('dt')}."
            )
    each = "row" if counter is None else f"count in {table.label(counter)}"
    notes.append(f"Setting {quoted(setting.name)} gave a step of {setting.step:.12g} per {each}.")
    return counter, setting.start + setting.step * counts


def _counts_samples(table: Table, index: int, steps: Array, first: bool) -> bool:
    by_ones = first and bool(np.all(steps == 1)) and are_whole(table.values(index))
    return by_ones or ((first or bool(table[index].name)) and table.is_counter(index, steps))


def _only_setting(settings: list[Sampling]) -> Sampling:
    # A rate and a step may each be rounded.
    for other in settings:
        if abs(other.step / settings[0].step - 1) > 0.01:
            raise InputError(
                f"The settings give steps of {settings[0].step:g} ({quoted(settings[0].name)}) and "
                f"{other.step:g} ({quoted(other.name)}). Give the right one with {option('dt')}, "
                "or save each block in a file of its own."
            )
    return max(settings, key=lambda setting: setting.start != 0)


def counted_time(table: Table, runs: Runs, dt: float, notes: list[str]) -> Array:
    t = np.empty(len(numbers := table.rows.numbers))
    for rows in runs.rows:
        t[rows] = dt * np.arange(len(rows))
    skips = np.flatnonzero(np.diff(numbers) > 1)
    if 0 < len(skips) < len(numbers) - 1:
        notes.append(
            f"Rows without data, as after {table.rows.at(skips[0])}, do not advance time. Use NaN "
            f"for a missing sample, or give {option('layout')} as 'runs' if a run begins there."
        )
    return t


def times_in(table: Table, index: int, day_first: bool | None, notes: list[str]) -> Clock:
    column = table[index]
    if column.note:
        notes.append(f"In {table.label(index)}, {column.note}.")
    if column.holds_stamps:
        return parse_stamps(column.cells(), column.name or str(index), table.rows, day_first)
    values = table.values(index)
    known = values[np.isfinite(values)]
    if known.size < 2 or np.isinf(values).any():
        return values
    if re.search("(?i)date|datum|stamp", column.name) and np.all((known > 15e3) & (known < 8e4)):
        notes.append(f"The {table.label(index)} contains spreadsheet dates, so time is in days.")
    # Nanoseconds since 1970 have more digits than a float. Keep them where the steps need them.
    steps = np.abs(np.diff(known))
    step = np.median(steps[steps > 0]) if steps.any() else 1
    coarse = np.spacing(size := np.abs(known).max()) > 1e-4 * step and size < 2**63
    if coarse and np.ptp(known) < 1e-3 * size and (exact := column.exact_values()):
        origin = int(min(value for value in exact if value.is_finite()))
        rests = np.array([float(value - origin) for value in exact])
        return Stamps(np.full(len(exact), origin), rests, "count")
    return values


def approximate(clock: Clock) -> Array:
    return clock.since(clock.earliest()) if isinstance(clock, Stamps) else clock
