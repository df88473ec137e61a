"""Which column is time, and what times it holds."""

import re

import numpy as np

from sanode.checks import Array
from sanode.data.phrases import listed, option, quoted
from sanode.errors import InputError
from sanode.tables.names import NOT_TIME, SECONDS, is_index_name, is_step_name, unit_of, words_of
from sanode.tables.roles.columns import is_counter
from sanode.tables.roles.runs import Runs
from sanode.tables.stamps import Stamps, parse_stamps
from sanode.tables.stated_step import Sampling
from sanode.tables.steps import are_whole, is_even, is_ordered, known_steps, one_way
from sanode.tables.table import Column, Table

Clock = Array | Stamps


def named_time(table: Table, free: list[int]) -> int | None:
    """The column that its name, or its dates, mark as time."""
    ranked: list[tuple[float, int]] = []
    unordered = []
    for j in free:
        column = table[j]
        rank = column.rank
        if column.holds_stamps:
            # Elapsed time is usually finer than the wall clock beside it.
            ranked.append((1.5, j))
        elif rank < NOT_TIME and column.values is not None:
            steps = known_steps(column.values)
            if column.counts_steps and are_whole(column.values):
                continue
            # What falls by fits and starts is a state, such as the length of the day.
            sags = rank == 2 and steps.sum() < 0 and np.mean(steps == 0) > 0.1
            if one_way(steps) >= (0.7 if rank < 2 else 0.9) and not sags:
                ranked.append((rank, j))
            elif rank == 0 and steps.any():
                unordered.append(j)
        elif rank == 0 and column.fault:
            ranked.append((rank, j))
    if not ranked:
        # Short runs and shuffled rows hide the order of time. But t may be a temperature too.
        rivals = (j for j in free if _is_steady(table, j) and not _is_index(table, j))
        return unordered[0] if unordered and next(rivals, None) is None else None
    best, index = min(ranked)
    values = table[index].values
    if table[index].name.startswith("T") and best == 2 and values is not None:
        steps = known_steps(values)
        # A falling or uneven T is a temperature, unless nothing else is monotone.
        return index if is_even(steps) and steps[0] > 0 else None
    if values is not None and ranked[1:] and not unit_of(table[index].name):
        # A time that only counts gives way to a steady one that has a unit.
        physical = [j for _, j in sorted(ranked) if unit_of(table[j].name) in SECONDS]
        if physical and is_counter(table, index, known_steps(values)):
            return physical[0] if _is_steady(table, physical[0]) else index
    return index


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
    counters = [j for j in monotone if is_counter(table, j, steps[j])]
    if counters and (wanted or len(steps) > 2):
        for j in monotone:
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
    indices = [j for j in counters if _is_index(table, j)]
    choices = even or [j for j in monotone if j not in indices]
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
    for j in free:
        if table[j].fault and not table.settings:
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


def keeps_pace(steps: Array, counts: Array) -> bool:
    if not 1 < len(steps) == len(counts):
        return False
    rates = steps / counts
    return bool(rates[0] > 0 and np.ptp(rates) < (1e-3 if len(rates) > 3 else 1e-6) * rates[0])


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
        counts, name = table.values(counter), table[counter].name
        if setting.may_be_a_solvers and setting.step != 1 and not is_step_name(name):
            raise InputError(
                f"The {table.label(counter)} may be time, or may count steps of {setting.step:g} "
                f"({quoted(setting.name)}). Give {option('time')} or {option('dt')}."
            )
    notes.append(
        f"Took a step of {setting.step:.12g} from the setting {quoted(setting.name)}, for each "
        + ("row." if counter is None else f"count in {table.label(counter)}.")
    )
    return counter, setting.start + setting.step * counts


def _counts_samples(table: Table, index: int, steps: Array, first: bool) -> bool:
    by_ones = first and bool(np.all(steps == 1)) and are_whole(table.values(index))
    return by_ones or ((first or bool(table[index].name)) and is_counter(table, index, steps))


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
    t = np.empty(len(table.rows.numbers))
    for rows in runs.rows:
        t[rows] = dt * np.arange(len(rows))
    numbers = table.rows.numbers
    skips = np.flatnonzero(np.diff(numbers) > 1)
    if 0 < len(skips) < len(numbers) - 1:
        notes.append(
            f"Rows without data, as after {table.rows.at(skips[0])}, take no time. "
            f"Write NaN for a sample that is missing, or give {option('layout')} as 'runs' if a "
            "run begins there."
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
    if _are_day_numbers(column):
        notes.append(f"The {table.label(index)} holds a spreadsheet's dates, so time is in days.")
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


def _are_day_numbers(column: Column) -> bool:
    if column.values is None or not re.search("date|datum|stamp", column.name, re.IGNORECASE):
        return False
    return bool(np.nanmin(column.values) > 15_000 and np.nanmax(column.values) < 80_000)


def approximate(clock: Clock) -> Array:
    return clock.since(clock.earliest()) if isinstance(clock, Stamps) else clock
