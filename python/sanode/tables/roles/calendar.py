"""Times that are packed into one number, spread over several columns, or in a given format."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

import numpy as np

from sanode.checks import Array
from sanode.data.phrases import listed, option, quoted
from sanode.errors import InputError
from sanode.tables.names import NOT_TIME, SECONDS, time_rank, unit_of, words_of
from sanode.tables.numerals import is_missing
from sanode.tables.stamps import month_number, parse_stamps, stamp_parts
from sanode.tables.steps import are_whole, known_steps, one_way
from sanode.tables.table import Column, Request, Table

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
_RANGES = {
    "Y": (1000, 2200),
    "m": (1, 13),
    "d": (1, 32),
    "j": (0, 367),
    "H": (0, 25),
    "M": (0, 60),
    "S": (0, 60),
}
_DIGITS = {"Y": 4, "j": 3, "f": 3}
_PACKINGS = {
    5: ("HMS", "ymd", "dmy", "mdy"),
    6: ("HMS", "ymd", "dmy", "mdy", "Ym"),
    7: ("Yj", "dmY", "mdY"),
    8: ("Ymd", "dmY", "mdY"),
    10: ("YmdH", "ymdHM"),
    12: ("YmdHM", "ymdHMS"),
    14: ("YmdHMS",),
}
# The factor that leaves the fields, as in 2023.12, 1.55, 0131 and 105955250, and their formats.
_RARE_PACKINGS = (
    (100, "Ym", ["%Y.%m"]),
    (100, "MS", ["%H.%M", "%M.%S"]),
    (1, "md", ["%m%d"]),
    (1e-3, "HMS", ["%H%M%S%f"]),
)
_DAY = 86_400


def with_whole_time(
    table: Table, time: int, free: list[int], request: Request
) -> tuple[Table, list[int]]:
    """The table with all of the time in column `time`, and the columns that went into it."""
    time_format = request.time_format
    if time_format == "number":
        return table, [time]
    columns = list(table.columns)
    if time_format is not None:
        columns[time] = _formatted(table, time, time_format)
    elif parts := _joined_fields(table, time, free, request) or _joined_fraction(table, time, free):
        columns[time], used = parts
        return replace(table, columns=columns), used
    else:
        columns[time] = _unpacked(table, time) or columns[time]
    # A date and a clock time may both be packed.
    for j in free if columns[time].holds_stamps else ():
        if j != time and time_rank(columns[j].name) <= 2:
            with suppress(InputError):
                columns[j] = _unpacked(table, j) or columns[j]
    return _joined_stamps(replace(table, columns=columns), time, free)


def matching_column(table: Table, free: list[int], time_format: str) -> int | None:
    """The column whose first cell has the format, preferring one that is named for time."""
    for j in sorted(free, key=lambda j: time_rank(table.columns[j].name)):
        cells = _written(table.columns[j], time_format)
        with suppress(ValueError, re.error):
            datetime.strptime(next((c for c in cells if not is_missing(c)), ""), time_format)
            return j
    return None


def _written(column: Column, time_format: str) -> list[str]:
    """The cells, with the zeros in front that a number has lost."""
    if column.text or column.values is None:
        cells = [cell.strip() for cell in column.cells()]
    else:
        cells = [np.format_float_positional(value, trim="-") for value in column.values]
    packed = re.fullmatch(r"((?:%[YymdjHMSf])+)(\.%f)?", time_format)
    if not packed or column.values is None:
        return cells
    width = sum(_DIGITS.get(letter, 2) for letter in packed[1][1::2])
    for i, cell in enumerate(cells):
        if not is_missing(cell):
            whole, rest, *_ = re.split("[.,]", f"{cell.removesuffix('e0')}.")
            cells[i] = whole.zfill(width) + (
                f".{rest or 0}" if packed[2] or rest.strip("0") else ""
            )
    return cells


def _span(cell: str, time_format: str) -> str:
    """h:mm:ss for a time of two fields, whose first may count on beyond a clock's range."""
    parts = re.fullmatch(r"(\d{1,6}):([0-5]\d)([.,]\d+)?", cell)
    if parts and time_format in ("%M:%S", "%M:%S.%f"):
        return f"{int(parts[1]) // 60}:{int(parts[1]) % 60:02}:{parts[2]}{parts[3] or ''}"
    return f"{cell}:00" if parts and time_format == "%H:%M" and not parts[3] else ""


def _formatted(table: Table, index: int, time_format: str) -> Column:
    column, dated = table.columns[index], re.search("%[YymdjbBxc]", time_format)
    cells = _written(column, time_format)
    for i, cell in enumerate(cells):
        try:
            if span := _span(cell, time_format):
                cells[i] = span
            elif not is_missing(cell):
                moment = datetime.strptime(cell, time_format)
                cells[i] = (moment if dated else moment.timetz()).isoformat()
        except (ValueError, re.error):
            raise InputError(
                f"{quoted(cell)} at {table.rows.at(i)} does not have the {option('time_format')} "
                f"{quoted(time_format)}. Give a format such as '%y%m%d' or '%M:%S', or 'number'."
            ) from None
    text = "\n".join(cells)
    # A plain date may still be joined to a column of clock times.
    text = text if re.search("%[HIXc]", time_format) else text.replace("T00:00:00", "")
    return Column(column.name, text=text, holds_stamps=True)


def _seconds(fields: dict[str, Array]) -> Array | None:
    """Seconds since 1970, or since 0:00 without a date. None if some field is out of range.

    The field D is a whole date, in days since 1970.
    """
    if "y" in fields:
        fields = fields | {"Y": fields["y"] + np.where(fields["y"] < 69, 2000, 1900)}
    elif "m" in fields and "Y" not in fields:
        leap = np.any((fields["m"] == 2) & (fields.get("d", 1) == 29))
        fields = fields | {"Y": np.full(len(fields["m"]), 2001 - leap)}
    for letter, (low, end) in _RANGES.items():
        if letter in fields and not np.all((fields[letter] >= low) & (fields[letter] < end)):
            return None
    seconds = 3600 * fields.get("H", 0) + 60 * fields.get("M", 0) + fields.get("S", 0)
    days = fields.get("d", fields.get("j", 1)) - 1 + fields.get("D", 0)
    if "Y" in fields:
        months = (12 * (fields["Y"] - 1970) + fields.get("m", 1) - 1).astype(int).astype("M8[M]")
        first, following = (month.astype("M8[D]").astype(int) for month in (months, months + 1))
        if "d" in fields and np.any(first + days >= following):
            return None
        days = first + days
    return np.asarray(days * _DAY + seconds, dtype=float)


def _as_stamps(name: str, seconds: Array, known: np.ndarray, letters: str, note: str) -> Column:
    whole = np.floor(seconds)
    moments = whole.astype(np.int64).astype("M8[s]")
    if not are_whole(seconds):
        moments = moments + np.round((seconds - whole) * 1e6).astype("m8[us]")
    texts = np.datetime_as_string(
        moments if "H" in letters or "M" in letters else moments.astype("M8[D]")
    )
    cells = np.full(len(known), "", dtype=object)
    cells[known] = texts if "y" in letters.lower() else [text[11:] for text in texts.tolist()]
    return Column(name, text="\n".join(cells), holds_stamps=True, note=note)


def with_field_names(table: Table) -> Table:
    """The table, with names for an unnamed year, month, day and so on at its start."""
    fields: dict[str, Array] = {}
    for letter, column in zip("YmdHMS", table.columns[:-1], strict=False):
        if column.name or column.values is None or not are_whole(column.values[:100]):
            break
        fields[letter] = column.values
        if not 1800 < fields["Y"][0] < 2100 or (seconds := _seconds(fields)) is None:
            break
        if len(seconds) > 2 and (np.diff(seconds) > 0).all():
            # Beside years, 1, 2 and 3 may number replicates, but months go on from December.
            if len(fields) < 3 and not np.any(np.diff(column.values) == -11):
                break
            names = [_FIELDS[x].split()[0] for x in fields]
            named = [replace(c, name=n) for c, n in zip(table.columns, names, strict=False)]
            return replace(table, columns=named + table.columns[len(named) :])
    return table


def _folded(name: str) -> str:
    return "".join(words_of(re.sub(r"[(\[].*", "", name)))


def _stated_packing(name: str) -> str:
    """The fields that a name such as YYYYMMDD or 'time (hhmm)' spells out."""
    spelled = re.search(
        r"(?<![a-z])(?:(yy)?(yymm)(dd)?)?(?:(hhmm|(?<=dd)hh)(ss)?)?$", name.casefold().rstrip(")] ")
    )
    century, month, day, clock, second = spelled.groups("") if spelled else [""] * 5
    date = ("Ym" if century else "ym") * bool(month) + day[:1]
    return date + "HM"[: len(clock) // 2] + second[:1].upper()


def _unpacked_fields(values: Array, packing: str) -> dict[str, Array]:
    """The first field takes all the digits that are left."""
    fields, rest = {}, values
    for letter in packing[:0:-1]:
        rest, fields[letter] = np.divmod(rest, 10 ** _DIGITS.get(letter, 2))
    return {packing[0]: rest} | dict(reversed(fields.items()))


def _fields_in(column: Column, letters: str) -> dict[str, Array]:
    """The fields of a time that a column holds, if the first is one of `letters`."""
    name, values = _folded(column.name), column.values
    letter = next((x for x in letters if name in _FIELDS[x].split()), "")
    if values is None:
        months = [month_number(cell) for cell in column.cells()] if letter == "m" else [None]
        return {} if None in months else {"m": np.array(months, dtype=float)}
    packing = letter or _stated_packing(column.name)
    rank = NOT_TIME if packing or unit_of(column.name) else time_rank(column.name)
    # After a day, a time that goes round is the time of that day.
    if letters == "H" and rank == 0 and np.any(known_steps(values) < -100):
        packing = "HM" if np.nanmax(values) <= 2400 else "HMS"
    elif "Y" in letters and rank <= 2 and 17e6 < values[0] < 22e6:
        packing = "Ymd"
    usable = packing and packing[0].replace("y", "Y") in letters and not np.isinf(values).any()
    return _unpacked_fields(values, packing) if usable else {}


def _chain(
    table: Table, start: int, usable: set[int], day_first: bool | None
) -> list[dict[str, Array]]:
    """The fields in each column from `start` on, for as long as they grow finer."""
    first = table.columns[start]
    dated = first.holds_stamps and stamp_parts(first.text[:80].partition("\n")[0]) == (True, False)
    chain: list[dict[str, Array]] = [{}] * dated
    letters = "H" if dated else "YjHM"
    while (j := start + len(chain)) in usable and (fields := _fields_in(table.columns[j], letters)):
        chain.append(fields)
        letters = _FOLLOWERS[[*fields][-1]]
    if dated:
        # Hours that never go round may as well count from the start.
        if not chain[1:] or not (known_steps(chain[1]["H"]) < 0).any():
            return []
        days = parse_stamps(first.cells(), first.name, table.rows, day_first).since(0) / _DAY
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
        if not rests or (seconds := _seconds(fields)) is None or one_way(np.diff(seconds)) < 0.7:
            continue
        joined = [table.columns[j].name for j in used]
        note = f"{listed(map(quoted, joined))} were joined"
        letters = "".join(fields).replace("D", "Y")
        if "j" in letters and "y" not in letters.lower():
            days = np.full(len(known), np.nan)
            days[known] = seconds / _DAY + 1
            return Column(joined[0], days, note=note), used
        return _as_stamps(" ".join(joined), seconds, known, letters, note), used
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
        if not (
            np.any(known_steps(fraction) < 0)
            and 0 <= np.nanmin(fraction) <= np.nanmax(fraction) < 1
        ):
            continue
        if seconds.holds_stamps and np.isfinite(fraction).all():
            cells = [cell.strip() for cell in seconds.cells()]
            if all(re.search(r"\d:\d\d:\d\d$", cell) for cell in cells):
                text = "\n".join(
                    cell + f"{part:.9f}"[1:] for cell, part in zip(cells, fraction, strict=True)
                )
                return replace(seconds, text=text, note=note), [j, j + 1]
        named = time_rank(seconds.name) < NOT_TIME or unit_of(seconds.name) in SECONDS
        if named and seconds.values is not None and are_whole(seconds.values):
            t = seconds.values + fraction
            if np.all(known_steps(t) >= 0):
                return Column(seconds.name, t, note=note), [j, j + 1]
    return None


def _unpacked(table: Table, index: int) -> Column | None:
    """Dates or clock times from numbers such as 20240131 and 105955, if their steps show it."""
    column = table.columns[index]
    if column.values is None or np.isinf(column.values).any():
        return None
    known = ~np.isnan(column.values)
    values = column.values[known]
    if len(values) < 2 or values.min() < 0:
        return None
    stated = _stated_packing(column.name)
    if stated and (seconds := _seconds_packed(values, stated)) is not None:
        note = f"the numbers were read as {quoted(_spelled(stated))}"
        return _as_stamps(column.name, seconds, known, stated, note)
    _refuse_leaps(table, index, values)
    digits = len(str(int(values.max())))
    if digits == 17 and column.text and _seconds_packed(values // 10**5, "YmdHM") is not None:
        return replace(_formatted(table, index, "%Y%m%d%H%M%S%f"), note="the numbers are dates")
    packings = ("HMS",) if digits in (3, 4) else _PACKINGS.get(digits, ())
    readings = {p: s for p in packings if (s := _seconds_packed(values, p)) is not None}
    called_a_date = digits > 4 and re.search("date|datum", column.name, re.IGNORECASE)
    # No other clock counts from such numbers as 20240131.
    sure = [p for p in readings if p in ("Ymd", "YmdHM", "YmdHMS") and str(values.min()) > "17"]
    # Numbers that start with the day or the month do not rise, so their steps show nothing.
    rising = [p for p in readings if p[0] in "HyY"]
    sure = sure or [p for p in rising if _carries_evenly(values, readings[p], strictly=digits < 5)]
    if len(sure) == 1 and digits > 4:
        note = f"the numbers were read as {quoted(_spelled(sure[0]))}"
        return _as_stamps(column.name, readings[sure[0]], known, sure[0], note)
    # So many different endings, and none from 60 to 99, are no chance.
    endings = np.unique(values.astype(np.int64) % 100) if "HMS" in readings else np.zeros(1)
    skips = len(endings) > 20 and endings[-1] > 50 and np.ptp(values) > 200
    # A count has no zero in front, unless it is padded from its start.
    skips |= "HMS" in readings and digits > 4 and column.text[:1] == "0" and values[0] >= 10**4
    dates = [p for p in readings if p != "HMS"] if called_a_date and values.max() > 80_000 else []
    if doubts := sure or dates or (["HMS"] if skips else []):
        raise _doubt(table, index, values, map(_spelled, doubts if digits > 4 else ("HM", "MS")))
    return None


def _refuse_leaps(table: Table, index: int, values: Array) -> None:
    """Refuse numbers whose leaps suit a packing that is too rare to be taken on trust."""
    whole = are_whole(values[:100])
    for scale, packing, formats in _RARE_PACKINGS:
        if whole == (scale > 1) or (scale < 1 and values.max() < 1e7):
            continue
        packed = np.round(scale * values, 6)
        seconds = _seconds_packed(packed, packing)
        if (
            seconds is not None
            and (scale < 1 or are_whole(packed))
            and _carries_evenly(packed, seconds, strictly=True)
        ):
            raise _doubt(table, index, values, formats)


def _doubt(table: Table, index: int, values: Array, formats: Iterable[str]) -> InputError:
    choices = " or ".join(map(quoted, formats))
    return InputError(
        f"Numbers such as {values[1]:.15g} in {table.label(index)} may be packed dates or clock "
        f"times. Give {option('time_format')} as {choices}, or else as 'number'."
    )


def _spelled(packing: str) -> str:
    return "".join(f"%{letter}" for letter in packing)


def _seconds_packed(values: Array, packing: str) -> Array | None:
    if len(values) > 200 and _seconds_packed(values[:: len(values) // 100], packing) is None:
        return None
    if not (packing.endswith("S") or are_whole(values)):
        return None
    fields = _unpacked_fields(values, packing)
    beyond = np.any(fields.get("y", 0) > 99) or np.any(fields.get("H", 0) == 24)
    return None if beyond else _seconds(fields)


def _carries_evenly(values: Array, seconds: Array, strictly: bool) -> bool:
    """Whether the leaps of the numbers, as from 59 to 100, are ordinary steps once unpacked."""
    raw, steps = np.diff(values), np.diff(seconds)
    if seconds.max() <= _DAY:
        steps = np.where(steps < -0.9 * _DAY, steps + _DAY, steps)
    moving = steps * (np.sign(np.sign(steps).sum()) or 1) > 0
    if moving.sum() < max(2, 0.7 * np.count_nonzero(raw)):
        return False
    raw, steps = np.abs(raw[moving]), np.abs(steps[moving])
    # Months differ in length by a tenth, which is no leap.
    ratios = steps / raw
    leaps = ratios < 0.85 * ratios.max()
    if not leaps.any() or (strictly and raw.min() >= 60):
        return False
    before, after = (np.abs(np.log(part / np.median(part))).sum() for part in (raw, steps))
    # A last step from 50 to 100 is as likely a late sample.
    if strictly and (
        steps.max() > 1.3 * steps.min() or not (values.min() >= 100 or leaps[:-1].any())
    ):
        return False
    ordinary = np.mean(steps[leaps] <= 2 * np.quantile(steps[~leaps], 0.9)) > 0.7
    return bool(ordinary and after < before - 0.15 * leaps.sum())


def _joined_stamps(table: Table, index: int, free: list[int]) -> tuple[Table, list[int]]:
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
