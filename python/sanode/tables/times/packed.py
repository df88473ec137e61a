"""Times that are packed into one number, or have a given format. Fields have strftime letters."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

import numpy as np

from sanode.checks import Array
from sanode.data.phrases import option, quoted
from sanode.errors import InputError
from sanode.tables.numerals import is_missing
from sanode.tables.steps import are_whole
from sanode.tables.table import Column, Table

_RANGES = {"Y": (1000, 2200), "m": (1, 13), "d": (1, 32), "j": (0, 367)}
_RANGES |= {"H": (0, 25), "M": (0, 60), "S": (0, 60)}
DIGITS = {"Y": 4, "j": 3, "f": 3}
DAY = 86_400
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


def matching_column(table: Table, free: list[int], time_format: str) -> int | None:
    """The column whose first cell has the format, preferring one that is named for time."""
    for j in sorted(free, key=lambda j: table[j].rank):
        cells = _written(table[j], time_format)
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
    width = sum(DIGITS.get(letter, 2) for letter in packed[1][1::2])
    for i, cell in enumerate(cells):
        if not is_missing(cell):
            whole, rest, *_ = re.split("[.,]", f"{cell.removesuffix('e0')}.")
            fraction = f".{rest or 0}" if packed[2] or rest.strip("0") else ""
            cells[i] = whole.zfill(width) + fraction
    return cells


def _span(cell: str, time_format: str) -> str:
    """h:mm:ss for a time of two fields, whose first may count on beyond a clock's range."""
    parts = re.fullmatch(r"(\d{1,6}):([0-5]\d)([.,]\d+)?", cell)
    if parts and time_format in ("%M:%S", "%M:%S.%f"):
        return f"{int(parts[1]) // 60}:{int(parts[1]) % 60:02}:{parts[2]}{parts[3] or ''}"
    return f"{cell}:00" if parts and time_format == "%H:%M" and not parts[3] else ""


def formatted(table: Table, index: int, time_format: str) -> Column:
    column, dated = table[index], re.search("%[YymdjbBxc]", time_format)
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


def unpacked(table: Table, index: int) -> Column | None:
    """Dates or clock times from numbers such as 20240131 and 105955, if their steps show it."""
    column = table[index]
    if column.values is None or np.isinf(column.values).any():
        return None
    known = ~np.isnan(column.values)
    values = column.values[known]
    if len(values) < 2 or values.min() < 0:
        return None
    stated = stated_packing(column.name)
    if stated and (seconds := _seconds_packed(values, stated)) is not None:
        note = f"the numbers were read as {quoted(_spelled(stated))}"
        return as_stamps(column.name, seconds, known, stated, note)
    _refuse_leaps(table, index, values)
    digits = len(str(int(values.max())))
    if digits == 17 and column.text and _seconds_packed(values // 10**5, "YmdHM") is not None:
        return replace(formatted(table, index, "%Y%m%d%H%M%S%f"), note="the numbers are dates")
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
        return as_stamps(column.name, readings[sure[0]], known, sure[0], note)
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
        if whole == (scale > 1) or not (1e7 if scale < 1 else 0) < values.max() < 1e9:
            continue
        packed = np.round(scale * values, 6)
        seconds = _seconds_packed(packed, packing)
        readable = scale < 1 or are_whole(packed)
        if seconds is not None and readable and _carries_evenly(packed, seconds, strictly=True):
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
    fields = unpacked_fields(values, packing)
    beyond = np.any(fields.get("y", 0) > 99) or np.any(fields.get("H", 0) == 24)
    return None if beyond else seconds_of(fields)


def _carries_evenly(values: Array, seconds: Array, strictly: bool) -> bool:
    """Whether the leaps of the numbers, as from 59 to 100, are ordinary steps once unpacked."""
    raw, steps = np.diff(values), np.diff(seconds)
    if seconds.max() <= DAY:
        steps = np.where(steps < -0.9 * DAY, steps + DAY, steps)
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
    late = values.min() < 100 and not leaps[:-1].any()
    if strictly and (late or steps.max() > 1.3 * steps.min()):
        return False
    ordinary = np.mean(steps[leaps] <= 2 * np.quantile(steps[~leaps], 0.9)) > 0.7
    return bool(ordinary and after < before - 0.15 * leaps.sum())


def seconds_of(fields: dict[str, Array]) -> Array | None:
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
    return np.asarray(days * DAY + seconds, dtype=float)


def as_stamps(name: str, seconds: Array, known: np.ndarray, letters: str, note: str) -> Column:
    whole = np.floor(seconds)
    moments = whole.astype(np.int64).astype("M8[s]")
    if not are_whole(seconds):
        moments = moments + np.round((seconds - whole) * 1e6).astype("m8[us]")
    texts = np.datetime_as_string(moments if {"H", "M"} & {*letters} else moments.astype("M8[D]"))
    cells = np.full(len(known), "", dtype=object)
    cells[known] = texts if "y" in letters.lower() else [text[11:] for text in texts.tolist()]
    return Column(name, text="\n".join(cells), holds_stamps=True, note=note)


def stated_packing(name: str) -> str:
    """The fields that a name such as YYYYMMDD or 'time (hhmm)' spells out."""
    pattern = r"(?<![a-z])(?:(yy)?(yymm)(dd)?)?(?:(hhmm|(?<=dd)hh)(ss)?)?$"
    spelled = re.search(pattern, name.casefold().rstrip(")] "))
    century, month, day, clock, second = spelled.groups("") if spelled else [""] * 5
    date = ("Ym" if century else "ym") * bool(month) + day[:1]
    return date + "HM"[: len(clock) // 2] + second[:1].upper()


def unpacked_fields(values: Array, packing: str) -> dict[str, Array]:
    """The first field takes all the digits that are left."""
    fields, rest = {}, values
    for letter in packing[:0:-1]:
        rest, fields[letter] = np.divmod(rest, 10 ** DIGITS.get(letter, 2))
    return {packing[0]: rest} | dict(reversed(fields.items()))
