"""Times that are packed into one number, or written in a given format."""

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
from sanode.tables.times.date_fields import (
    DAY,
    DIGITS,
    as_stamps,
    seconds_of,
    stated_packing,
    unpacked_fields,
)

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
    if strictly and (
        steps.max() > 1.3 * steps.min() or not (values.min() >= 100 or leaps[:-1].any())
    ):
        return False
    ordinary = np.mean(steps[leaps] <= 2 * np.quantile(steps[~leaps], 0.9)) > 0.7
    return bool(ordinary and after < before - 0.15 * leaps.sum())
