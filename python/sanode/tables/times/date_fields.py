"""The fields of a date or a clock time, by their letters in strftime."""

import re

import numpy as np

from sanode.checks import Array
from sanode.tables.steps import are_whole
from sanode.tables.table import Column

_RANGES = {
    "Y": (1000, 2200),
    "m": (1, 13),
    "d": (1, 32),
    "j": (0, 367),
    "H": (0, 25),
    "M": (0, 60),
    "S": (0, 60),
}
DIGITS = {"Y": 4, "j": 3, "f": 3}
DAY = 86_400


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
    texts = np.datetime_as_string(
        moments if "H" in letters or "M" in letters else moments.astype("M8[D]")
    )
    cells = np.full(len(known), "", dtype=object)
    cells[known] = texts if "y" in letters.lower() else [text[11:] for text in texts.tolist()]
    return Column(name, text="\n".join(cells), holds_stamps=True, note=note)


def stated_packing(name: str) -> str:
    """The fields that a name such as YYYYMMDD or 'time (hhmm)' spells out."""
    spelled = re.search(
        r"(?<![a-z])(?:(yy)?(yymm)(dd)?)?(?:(hhmm|(?<=dd)hh)(ss)?)?$", name.casefold().rstrip(")] ")
    )
    century, month, day, clock, second = spelled.groups("") if spelled else [""] * 5
    date = ("Ym" if century else "ym") * bool(month) + day[:1]
    return date + "HM"[: len(clock) // 2] + second[:1].upper()


def unpacked_fields(values: Array, packing: str) -> dict[str, Array]:
    """The first field takes all the digits that are left."""
    fields, rest = {}, values
    for letter in packing[:0:-1]:
        rest, fields[letter] = np.divmod(rest, 10 ** DIGITS.get(letter, 2))
    return {packing[0]: rest} | dict(reversed(fields.items()))
