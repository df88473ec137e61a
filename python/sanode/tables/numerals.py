"""Numbers as people and programs spell them."""

import re
import unicodedata
from collections import Counter
from functools import lru_cache

import numpy as np

from sanode.checks import Array

MISSING = re.compile(
    r"[-+]?(nan(\(\w*\))?|1\.#(qnan|snan|ind)0*)|na|nat|n[/.]a\.?|n\.?d\.?|<na>|null|none|nil"
    r"|unavailable|unknown|undefined|offline|no ?(data|value)|not available"
    r"|missing|\\n|#(n/a|nv|div/0!|value!|num!|ref!|name\?|null!)|[-–—.?*]{0,4}",
    re.IGNORECASE,
)
_INFINITE = re.compile(r"([-+]?)(inf|infinity|∞|1\.#inf0*)", re.IGNORECASE)
_PLAIN = re.compile(r"[-+]?[0-9]++(?:\.[0-9]++)?(?:[eE][-+]?[0-9]{1,4})?")
_ALL_PLAIN = re.compile(rf"(?: *+{_PLAIN.pattern}\n)*+")
_SPELLED = re.compile(
    r"(?P<sign>[-+]?) ?[$€£¥]? ?(?P<late_sign>[-+]?)"
    r"(?P<digits>\d+(?:[.,]\d+|[ '’]\d{3}(?!\d))*[.,]?|[.,]\d+(?: \d{1,3})*)"
    r"(?:(?:[eEdD]| ?[x×*·] ?10\^?)(?P<exponent>[-+]?\d{1,4}))?"
    r"(?P<minus>-?) ?(?P<unit>[%‰$€£¥]|[°^]?[^\W\d_]{1,8}(?:/[^\W\d_]{1,5})?|°)?"
)
# 5-Jan is a date without its year, and no number with a unit.
_MONTH = re.compile(
    r"jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sept?|(oct|nov|dec)(.*ber)?",
    re.IGNORECASE,
)
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(\{mark}\d{{2,3}})*\{mark}\d{{3}}") for mark in ".,"}
_OTHER_MARK = {".": ",", ",": "."}
_DASHES = str.maketrans("−–‐‑‒", "-----")
_SCALES = {"%": -2, "‰": -3}
_LONGEST = 400

# A mark is surely decimal unless 1 to 3 digits stand before it and exactly 3 after it.
_SURELY_DECIMAL = {
    mark: re.compile(
        rf"\{mark}(?:(?:\d{{1,2}}|\d{{4,}}|\d+[eEdD][-+]?\d+)(?![\d.,:/])"
        rf"|(?:(?<=[^\d.,]0.)|(?<=[^\d].)|(?<=\d{{4}}.)|(?<=[.,' ’]\d{{3}}.)(?<!\{mark}\d{{3}}.))"
        rf"\d{{3}}(?![\d.,]))"
    )
    for mark in ".,"
}


def marks_shown(text: str) -> set[str]:
    """The decimal marks that the cells in `text`, one a line, can only be read with."""
    text = f"\n{text}"
    shown = {mark for mark in ".," if mark in text and _SURELY_DECIMAL[mark].search(text)}
    for mark in {".", ","} - shown:
        if mark in text and re.search(rf"\{mark}\d{{3}}\{mark}\d{{3}}(?!\d)", text):
            shown.add(_OTHER_MARK[mark])
    return shown


def is_missing(cell: str) -> bool:
    return MISSING.fullmatch(cell.strip()) is not None


def are_plain(cells: list[str]) -> bool:
    """Whether all are numbers as programs write them, which takes one match and not one each."""
    return _ALL_PLAIN.fullmatch("\n".join([*cells, ""])) is not None


def is_number(cell: str) -> bool:
    return number_in(cell) is not None


def number_in(cell: str) -> tuple[float, str] | None:
    """`spelled_number` with one decimal mark or the other."""
    return spelled_number(cell, ".") or spelled_number(cell, ",")


def is_bare_number(cell: str) -> bool:
    """Whether `cell` is a number with no letters after it, which 2nd and 340nm are not."""
    return is_number(cell) and not cell.rstrip()[-1].isalpha()


def spelled_number(cell: str, mark: str) -> tuple[float, str] | None:
    """The value of `cell` and the unit after it, or None if it is not a number."""
    if len(cell) > _LONGEST:
        return None
    if mark == "." and _PLAIN.fullmatch(cell):
        return float(cell), ""
    if not cell.isascii():
        # This folds wide digits and narrow spaces, but it would also turn 10² into 102.
        cell = re.sub("[⁻⁺]?[⁰¹²³⁴-⁹]+", r"^\g<0>", cell)
        cell = unicodedata.normalize("NFKC", cell).translate(_DASHES)
    cell = cell.strip().removeprefix("'")
    if cell.startswith('="') and cell.endswith('"'):
        cell = cell[2:-1]
    if infinite := _INFINITE.fullmatch(cell):
        return float(f"{infinite[1]}inf"), ""
    if cell.startswith("(") and cell.endswith(")"):
        cell = f"-{cell[1:-1]}"
    parts = _SPELLED.fullmatch(cell)
    if not parts:
        return None
    sign, unit = parts["sign"] + parts["late_sign"] + parts["minus"], parts["unit"] or ""
    whole, _, fraction = re.sub("[ '’]", "", parts["digits"]).partition(mark)
    grouping = _OTHER_MARK[mark]
    if grouping in whole and _GROUPED[grouping].fullmatch(whole):
        whole = whole.replace(grouping, "")
    if len(sign) > 1 or not (whole + fraction).isdecimal() or unit in ("e", "E"):
        return None
    if _MONTH.fullmatch(unit):
        return None
    exponent = int(parts["exponent"] or 0) + _SCALES.get(unit, 0)
    return float(f"{sign}{whole}.{fraction}e{exponent}"), unit


@lru_cache(1000)
def _cell_value(cell: str, mark: str) -> tuple[float, str] | None:
    return spelled_number(cell, mark) or ((np.nan, "") if is_missing(cell) else None)


def parse_numbers(text: str, mark: str) -> tuple[Array, list[int], str]:
    """The cells of `text`, one a line, as values, the indices of the unreadable, and their unit."""
    plain = "_" not in text and _OTHER_MARK[mark] not in text
    cells = (text.replace(",", ".") if plain and mark == "," else text).split("\n")
    if plain:
        try:
            return np.array(cells, dtype=np.float64), [], ""
        except ValueError:
            pass

    values = np.full(len(cells), np.nan)
    unreadable, units = [], {}
    for i, cell in enumerate(cells):
        if plain:
            try:
                values[i] = float(cell)
                continue
            except ValueError:
                pass
        if (number := _cell_value(cell, "." if plain else mark)) is None:
            unreadable.append(i)
        else:
            values[i], unit = number
            if unit:
                units[i] = unit
    if not units:
        return values, unreadable, ""
    # A unit is only a label if every value has it. 5 mV among volts must not be read as 5.
    unit, count = Counter(units.values()).most_common(1)[0]
    if 2 * count < np.count_nonzero(~np.isnan(values)):
        unit = ""
    odd = [i for i in np.flatnonzero(~np.isnan(values)).tolist() if units.get(i, "") != unit]
    values[odd] = np.nan
    return values, sorted(unreadable + odd), unit
