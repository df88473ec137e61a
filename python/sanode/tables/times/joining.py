"""Times that are spread over several columns."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sanode.checks import Array
from sanode.data.phrases import listed, quoted
from sanode.errors import InputError
from sanode.tables.names import NOT_TIME, SECONDS, bare_words, unit_of, words_of
from sanode.tables.numerals import is_missing
from sanode.tables.stamps import month_number, parse_stamps, stamp_parts
from sanode.tables.steps import are_whole, known_steps, one_way
from sanode.tables.table import Column, Request, Table
from sanode.tables.times import packed
from sanode.tables.times.packed import DAY, as_stamps, seconds_of, unpacked, unpacked_fields

# The fields of a time by their letters in strftime, with the names of columns that hold them.
_FIELDS = {
    "Y": "year yr yy yyyy jahr",
    "m": "month mon mo mm monat",
    "j": "doy dayofyear yday day",
    "d": "day dd dy tag",
    "H": "hour hr hh h hours stunde",
    "M": "minute min mm mn minutes",
    "S": "second sec ss s seconds secs",
}
_FOLLOWERS = {"Y": "mj", "m": "d", "j": "H", "d": "H", "H": "M", "M": "S", "S": ""}


def with_whole_time(
    table: Table, time: int, free: list[int], request: Request
) -> tuple[Table, list[int]]:
    """The table with all of the time in column `time`, and the columns that went into it."""
    time_format = request.time_format
    if time_format == "number":
        return table, [time]
    columns = list(table.columns)
    if time_format is not None:
        columns[time] = packed.formatted(table, time, time_format)
    elif parts := _joined_fields(table, time, free, request) or _joined_fraction(table, time, free):
        columns[time], used = parts
        return replace(table, columns=columns), used
    else:
        columns[time] = unpacked(table, time) or columns[time]
    # A date and a clock time may both be packed.
    for j in free if columns[time].holds_stamps else ():
        if j != time and columns[j].rank <= 2:
            with suppress(InputError):
                columns[j] = unpacked(table, j) or columns[j]
    return _joined_stamps(replace(table, columns=columns), time, free)


def with_field_names(table: Table) -> Table:
    """The table, with names for an unnamed year, month, day and so on at its start."""
    fields: dict[str, Array] = {}
    for letter, column in zip("YmdHMS", table.columns[:-1], strict=False):
        if column.name or column.values is None or not are_whole(column.values[:100]):
            break
        fields[letter] = column.values
        if not 1800 < fields["Y"][0] < 2100 or (seconds := seconds_of(fields)) is None:
            break
        if len(seconds) > 2 and (np.diff(seconds) > 0).all():
            # Beside years, 1, 2 and 3 may number replicates, but months go on from December.
            if len(fields) < 3 and not np.any(np.diff(column.values) == -11):
                break
            names = [_FIELDS[x].split()[0] for x in fields]
            named = [replace(c, name=n) for c, n in zip(table.columns, names, strict=False)]
            return replace(table, columns=named + table.columns[len(named) :])
    return table


def _fields_in(column: Column, letters: str) -> dict[str, Array]:
    """The fields of a time that a column holds, if the first is one of `letters`."""
    name, values = "".join(bare_words(column.name)), column.values
    letter = next((x for x in letters if name in _FIELDS[x].split()), "")
    if values is None:
        months = [month_number(cell) for cell in column.cells()] if letter == "m" else [None]
        return {} if None in months else {"m": np.array(months, dtype=float)}
    packing = letter or packed.stated_packing(column.name)
    rank = NOT_TIME if packing or unit_of(column.name) else column.rank
    # After a day, a time that goes round is the time of that day.
    if letters == "H" and rank == 0 and np.any(known_steps(values) < -100):
        packing = "HM" if np.nanmax(values) <= 2400 else "HMS"
    elif "Y" in letters and rank <= 2 and 17e6 < values[0] < 22e6:
        packing = "Ymd"
    usable = packing and packing[0].replace("y", "Y") in letters and not np.isinf(values).any()
    return unpacked_fields(values, packing) if usable else {}


def _chain(
    table: Table, start: int, usable: set[int], day_first: bool | None
) -> list[dict[str, Array]]:
    """The fields in each column from `start` on, for as long as they grow finer."""
    first = table[start]
    dated = first.holds_stamps and stamp_parts(first.text[:80].partition("\n")[0]) == (True, False)
    chain: list[dict[str, Array]] = [{}] * dated
    letters = "H" if dated else "YjHM"
    while (j := start + len(chain)) in usable and (fields := _fields_in(table[j], letters)):
        chain.append(fields)
        letters = _FOLLOWERS[[*fields][-1]]
    if dated:
        # Hours that never go round may as well count from the start.
        if not chain[1:] or not (known_steps(chain[1]["H"]) < 0).any():
            return []
        days = parse_stamps(first.cells(), first.name, table.rows, day_first).since(0) / DAY
        chain[0] = {"D": days}
    return chain


def _joined_fields(
    table: Table, time: int, free: list[int], request: Request
) -> tuple[Column, list[int]] | None:
    """One time from columns side by side, such as year, month and day."""
    for start in range(max(time - 5, 0), time + 1):
        chain = _chain(table, start, {time, *free}, request.day_first)
        used = list(range(start, start + len(chain)))
        fields = {letter: values for part in chain for letter, values in part.items()}
        if time not in used or len(used) < 2 or not all(map(are_whole, [*fields.values()][:-1])):
            continue
        known = np.isfinite(np.sum(list(fields.values()), axis=0))
        fields = {letter: values[known] for letter, values in fields.items()}
        if "Y" in fields and np.all(fields["Y"] < 100):
            fields["y"] = fields.pop("Y")
        # A field rests while the next one runs, as an hour beside a minimum does not.
        rests = np.any(np.diff([*chain[0].values()][-1]) == 0)
        if not rests or (seconds := seconds_of(fields)) is None or one_way(np.diff(seconds)) < 0.7:
            continue
        joined = [table[j].name for j in used]
        note = f"{listed(map(quoted, joined))} were joined"
        letters = "".join(fields).replace("D", "Y")
        if "j" in letters and "y" not in letters.lower():
            days = np.full(len(known), np.nan)
            days[known] = seconds / DAY + 1
            return Column(joined[0], days, note=note), used
        return as_stamps(" ".join(joined), seconds, known, letters, note), used
    return None


def _joined_fraction(table: Table, time: int, free: list[int]) -> tuple[Column, list[int]] | None:
    """One time from whole seconds and, beside them, their milliseconds or nanoseconds."""
    for j in (time, time - 1):
        if not {j, j + 1} <= {time, *free}:
            continue
        seconds, rest = table.columns[j : j + 2]
        unit = SECONDS.get(unit_of(rest.name) or "".join(words_of(rest.name)[-1:]), 1)
        if rest.values is None or unit >= 1:
            continue
        fraction, note = rest.values * unit, f"{quoted(rest.name)} was added"
        if not np.any(known_steps(fraction) < 0) or np.any((fraction < 0) | (fraction >= 1)):
            continue
        if seconds.holds_stamps and np.isfinite(fraction).all():
            cells = [cell.strip() for cell in seconds.cells()]
            if all(re.search(r"\d:\d\d:\d\d$", cell) for cell in cells):
                text = "\n".join(c + f"{x:.9f}"[1:] for c, x in zip(cells, fraction, strict=True))
                return replace(seconds, text=text, note=note), [j, j + 1]
        named = seconds.rank < NOT_TIME or unit_of(seconds.name) in SECONDS
        if named and seconds.values is not None and are_whole(seconds.values):
            t = seconds.values + fraction
            if np.all(known_steps(t) >= 0):
                return Column(seconds.name, t, note=note), [j, j + 1]
    return None


def _joined_stamps(table: Table, index: int, free: list[int]) -> tuple[Table, list[int]]:
    """The table with a column of dates and one of clock times as one, and the columns used."""
    kinds = {}
    for j in dict.fromkeys([index, *free]):
        if table[j].holds_stamps:
            cells = table[j].text[:2000].split("\n")
            kinds[j] = stamp_parts(next((c for c in cells if not is_missing(c)), ""))
    dates = [j for j, (dated, _) in kinds.items() if dated]
    clocks = [j for j, kind in kinds.items() if kind == (False, True)]
    if not (dates and clocks and index in (dates[0], clocks[0])):
        return table, [index]
    day, clock = table[dates[0]], table[clocks[0]]
    # A spreadsheet gives a plain date as midnight.
    days = [cell.strip().removesuffix(" 00:00:00") for cell in day.cells()]
    if any(":" in cell for cell in days):
        return table, [index]
    pairs = zip(days, clock.cells(), strict=True)
    cells = ["" if is_missing(a) or is_missing(b) else f"{a} {b.strip()}" for a, b in pairs]
    columns = list(table.columns)
    columns[index] = replace(day, name=f"{day.name} {clock.name}".strip(), text="\n".join(cells))
    return replace(table, columns=columns), [dates[0], clocks[0]]
