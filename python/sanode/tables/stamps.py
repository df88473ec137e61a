"""Dates and clock times, as seconds."""

import re
from dataclasses import dataclass
from datetime import date, datetime
from typing import Literal

import numpy as np
from dateutil.parser import parserinfo

from sanode.checks import Array
from sanode.data.cleaning import Rows
from sanode.data.phrases import option, quoted
from sanode.errors import InputError
from sanode.tables.numerals import is_missing

_DAY = 86_400
_EPOCH = datetime(1970, 1, 1)
_WORDS = parserinfo()
_DATE = (
    r"\d{1,4}[-/.] ?\d{1,2}[-/.] ?\d{1,4}\.?|\d{4}[-/]\d\d?|\d\d?/\d{4}|[12]\d{7}"
    r"|\d{4}年\d\d?月\d\d?日|(?:\d{1,4}(?:st|nd|rd|th|\.)?[-/ ]?)?[a-z]{3,9}\.?[-/ ]\d{1,4}"
    r"(?:st|nd|rd|th)?(?:(?:, ?|[-/ ])\d{2,4})?"
)
_STAMP = re.compile(
    rf"'?(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?:(?P<date>{_DATE})(?:$|T|_|,? +))?"
    r"(?:(?P<days>\d{1,6})(?: days?,? |\.(?=\d\d:\d\d:)))?"
    r"(?:(?P<hour>\d{1,6}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d|60))?"
    r"(?:[.,:](?P<fraction>\d{1,18}))?\s?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?P<zone>[a-z]{1,5})?(?:(?P<sign>[-+])(?P<east>\d\d?):?(?P<east_minute>\d\d)?)?)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Stamps:
    """Times as exact whole units and fractions, which one float could not hold together."""

    whole: np.ndarray
    fraction: Array
    """NaN where the time is missing."""
    kind: Literal["date", "clock", "count"]
    notes: tuple[str, ...] = ()

    def __getitem__(self, rows: np.ndarray) -> "Stamps":
        return Stamps(self.whole[rows], self.fraction[rows], self.kind, self.notes)

    def since(self, origin: int) -> Array:
        return (self.whole - origin) + self.fraction

    def earliest(self) -> int:
        return int(self.whole[~np.isnan(self.fraction)].min(initial=np.iinfo(np.int64).max))


def month_number(word: str) -> int | None:
    return _WORDS.month(word.strip())


def stamp_parts(cell: str) -> tuple[bool, bool]:
    """Whether `cell` holds a date, and whether it holds a clock time."""
    parts = _STAMP.fullmatch(cell.strip()) if len(cell) < 80 else None
    if not parts or (parts["date"] and _fields(parts["date"]) is None):
        return False, False
    return bool(parts["date"]), bool(parts["hour"])


def parse_stamps(cells: list[str], name: str, rows: Rows, day_first: bool | None) -> Stamps:
    """Dates as seconds since 1970 in UTC, and clock times as seconds since midnight."""
    seconds, fractions = np.zeros(len(cells), np.int64), np.full(len(cells), np.nan)
    date_ids = np.full(len(cells), -1)
    dates: dict[str, int] = {}
    zones, two_fields, fractional = set(), [], False

    def unreadable(i: int) -> InputError:
        return InputError(
            f"Cannot read {quoted(cells[i])} at {rows.at(i)} as a time like the others in column "
            f"{quoted(name)}. Correct it, or give {option('time_format')}. "
            "2024-01-31 14:05:00 is always understood."
        )

    for i, cell in enumerate(cells):
        parts = _STAMP.fullmatch(cell.strip())
        if not parts or not (parts["date"] or parts["hour"]):
            if is_missing(cell):
                continue
            raise unreadable(i)
        day, days, hour, minute, second, fraction, half, zone, sign, east, more = parts.groups()
        if day:
            date_ids[i] = dates.setdefault(day, len(dates))
        total = 0
        if hour:
            hours = int(hour) % 12 + 12 * (half in "pP") if half else int(hour)
            total = (int(days or 0) * 24 + hours) * 3600 + int(minute) * 60 + int(second or 0)
            if sign:
                total -= int(f"{sign}1") * (int(east) * 3600 + int(more or 0) * 60)
            elif zone:
                zones.add(zone.upper())
            if not (second or day or half or days):
                two_fields.append(i)
                fractional |= bool(fraction)
        seconds[i], fractions[i] = total, float(f".{fraction}") if fraction else 0.0

    if len(zones - {"Z", "UTC", "GMT"}) + bool(zones & {"Z", "UTC", "GMT"}) > 1:
        raise InputError(
            f"Column {quoted(name)} mixes the time zones {', '.join(sorted(zones))}. "
            "Write them as offsets, such as +02:00."
        )
    known = ~np.isnan(fractions)
    if not dates:
        return _clock_times(seconds, fractions, two_fields, fractional, name)
    days_since = _day_numbers(list(dates), name, day_first)
    for bad in np.flatnonzero(known & ((date_ids < 0) | np.isnan(days_since[date_ids])))[:1]:
        raise unreadable(bad)
    seconds[known] += days_since[date_ids[known]].astype(np.int64) * _DAY
    return Stamps(seconds, fractions, "date")


def _clock_times(
    seconds: np.ndarray, fractions: Array, two_fields: list[int], fractional: bool, name: str
) -> Stamps:
    notes = []
    known = ~np.isnan(fractions)
    turn = _DAY
    if two_fields:
        # Only seconds have fractions, and only a count of minutes goes on to h:mm:ss.
        minutes = len(two_fields) < known.sum() and seconds[two_fields].max() < 60 * 3600
        minutes = minutes and two_fields[-1] - two_fields[0] < len(two_fields)
        # Hours go round at 24, but minutes at 60.
        short = seconds[two_fields]
        wraps = short.max() < 60 * 3600 and np.diff(short).min(initial=0) < -50 * 3600
        stated = re.search(r"(?<![:a-z])m(m|in)?:s(s|ec)?\b", name, re.IGNORECASE)
        if stated or wraps or fractional or (minutes and len(two_fields) > 1):
            seconds[two_fields] //= 60
            turn = 3600
        elif short.min() >= _DAY:
            raise InputError(
                f"The times in {quoted(name)} may be hours or minutes. Give "
                f"{option('time_format')} as '%H:%M' or '%M:%S'."
            )
        unit = "minutes:seconds" if turn == 3600 else "hours:minutes"
        notes.append(
            f"Times with two fields in {quoted(name)} were read as {unit}. "
            f"If they are not, give {option('time_format')}."
        )
    clock = seconds[known]
    steps = np.diff(clock)
    if steps.size and clock.max() < turn:
        # The clock has gone round if that makes the step an ordinary one.
        usual = np.abs(steps[np.abs(steps) < turn / 2]).max(initial=turn / 50)
        rounds = np.where(turn - np.abs(steps) <= min(3 * usual, turn / 2), -np.sign(steps), 0)
        if rounds.any():
            seconds[known] = clock + turn * np.r_[0, np.cumsum(rounds)]
            notes.append(f"The clock in {quoted(name)} wraps around, and was unwrapped.")
    return Stamps(seconds, fractions, "clock", tuple(notes))


def _fields(text: str) -> tuple[int, int, int, bool] | None:
    """Year, month and day, and whether month and day might be the other way round."""
    numbers = re.findall(r"\d+", text)
    words = [w for w in re.findall("[a-z]+", text.lower()) if w not in ("st", "nd", "rd", "th")]
    if words:
        month = _WORDS.month(words[0])
        if month is None or (len(numbers) == 1 and len(numbers[0]) != 4) or len(numbers) > 2:
            return None
        year, day = [*numbers, "1"][:2] if len(numbers[0]) == 4 else numbers[::-1]
        return _full_year(year), month, int(day), False
    if len(numbers) == 1:
        numbers = [text[:4], text[4:6], text[6:]]
    if len(numbers) == 2:
        numbers = [*sorted(numbers, key=len, reverse=True), "1"]
    if len(numbers[0]) == 4:
        return int(numbers[0]), int(numbers[1]), int(numbers[2]), False
    if len(numbers[2]) not in (2, 4):
        return None
    return _full_year(numbers[2]), int(numbers[0]), int(numbers[1]), True


def _full_year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) > 2 else year + (2000 if year < 69 else 1900)


def _may_start_with_years(dates: list[str]) -> bool:
    """Whether dates such as 23-12-31 and 24-01-01 lie closer together with their years first."""
    if len(dates) < 2 or not all(re.fullmatch(r"\d\d\D\d\d\D\d\d", text) for text in dates):
        return False
    first, month, last = np.array([[int(text[k : k + 2]) for k in (0, 3, 6)] for text in dates]).T
    if month.max() > 12 or not 1 <= last.min() < last.max() <= 31:
        return False
    spans = [np.ptp(372 * year + 31 * month + day) for year, day in ((first, last), (last, first))]
    return bool(spans[0] < spans[1])


def _day_numbers(dates: list[str], name: str, day_first: bool | None) -> Array:
    """Days since 1970, or NaN for a date that does not exist."""
    fields = [_fields(text) or (0, 0, 0, False) for text in dates]
    open_dates = [(text, f) for text, f in zip(dates, fields, strict=True) if f[3] and f[1] != f[2]]
    if _may_start_with_years([text for text, _ in open_dates]):
        raise InputError(
            f"The date {quoted(open_dates[0][0])} in column {quoted(name)} may have its year first "
            f"or last. Write years with four digits, or give {option('time_format')}, such as "
            "'%y-%m-%d'."
        )
    if day_first is None and open_dates:
        if any(f[1] > 12 or f[2] > 12 for _, f in open_dates):
            day_first = next(f[1] > 12 for _, f in open_dates if max(f[1:3]) > 12)
        elif all("." in text for text, _ in open_dates):
            day_first = True
        else:
            raise InputError(
                f"The date {quoted(open_dates[0][0])} in column {quoted(name)} may have its day or "
                f"its month first. Say which with {option('day_first')}."
            )
    days = np.full(len(dates), np.nan)
    for i, (year, month, day, swappable) in enumerate(fields):
        try:
            moment = date(year, day, month) if swappable and day_first else date(year, month, day)
        except ValueError:
            continue
        days[i] = (moment - _EPOCH.date()).days
    return days
