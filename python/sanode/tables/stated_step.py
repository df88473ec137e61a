"""The sampling step that a file states among its settings."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

from sanode.tables.names import SECONDS, unit_of
from sanode.tables.numerals import marks_shown, spelled_number

# The longest stretch of rows that may be settings.
MOST_SETTINGS = 60
# These may as well name a parameter, so they count only beside a start.
_VAGUE = r"[tx]?(delta|spacing)|[tx]step"
# Each name of a step, with the names that the first time has beside it. Alone, x0 is a state.
_STEPS = {
    r"(time|x)?incr(ement)?": r"start|x(origin|zero|start)",
    r"deltax": r"x0",
    r"dt|deltat|timestep|stepsize": r"t0|tstart|starttime",
    r"(sampl(e|ing)|time|t|scan|log(ging)?)?interval|sampl(e|ing)(period|time)|tinc": r"t0|tstart",
    _VAGUE: r"[tx]?start(time)?|t0",
}
_RATE = r"(sampl(e|ing)|scan|acquisition|frame)(rate|freq(uency)?)|fs|srate|fps"
_HERTZ = re.compile(r"([kMG]?)(?:Hz|hz|HZ|Sa?/s|sps|SPS|fps|samples/s(?:ec)?)")
_STATED = re.compile(
    r"([^\W\d][\w ()\[\]]*?) *[:=]\s*([-+]?\.?\d[\d.,]*+(?:[eE][-+]?\d+)?+(?! ?[/*^:])"
    r"(?: ?[^\W\d][\w/]*+(?! *[:=]))?)"
)
_PREFIXES = {"": 1.0, "k": 1e3, "M": 1e6, "G": 1e9}


@dataclass(frozen=True)
class Sampling:
    name: str
    """The setting, as the file calls it."""
    step: float
    start: float = 0.0

    @property
    def may_be_a_solvers(self) -> bool:
        """A solver's step need not be the step between the rows that it saves."""
        return _folded(self.name) in ("dt", "deltat", "timestep", "stepsize")


def stated_steps(settings: Iterable[tuple[str, str]]) -> list[Sampling]:
    """The steps among the names and values of settings."""
    found, pairs = [], list(settings)
    for name, text in pairs:
        key = _folded(name)
        starts = next((s for step, s in _STEPS.items() if re.fullmatch(step, key)), None)
        if starts and (step := _quantity(name, text, rate=False)) and step > 0:
            firsts = [_quantity(n, t, False) for n, t in pairs if re.fullmatch(starts, _folded(n))]
            if firsts or not re.fullmatch(_VAGUE, key):
                found.append(Sampling(name.strip(), step, next(filter(None, firsts), 0.0)))
        elif re.fullmatch(_RATE, key) and (rate := _quantity(name, text, rate=True)) and rate > 0:
            found.append(Sampling(name.strip(), 1 / rate))
    return found


def settings_in(
    rows: list[list[str]], start: int, remarks: list[list[str]], valued: list[int]
) -> Iterator[tuple[str, str]]:
    """Names and values above row `start`, beside the samples after it, or in comments."""
    for cells in remarks + rows[:start]:
        yield from _STATED.findall("\t".join(cells)[:500])
    for i, cells in enumerate(rows):
        for j, name in enumerate(cells[:40]):
            if not name.strip()[:1].isalpha() or (i >= start and j + 1 in valued):
                continue
            after = [*cells[j + 1 : j + 3], "", ""]
            yield name, f"{after[0]} {after[1]}" if _is_unit(after[1]) else after[0]
            if j == 0 and i < start and valued[0] == 1:
                # Each channel may have a value of its own.
                yield from ((name, cells[k]) for k in valued[1:] if k < len(cells))
    for upper, lower in pairwise(rows[:start]):
        yield from zip(upper[valued[-1] + 1 :], lower[valued[-1] + 1 :], strict=False)


def _is_unit(text: str) -> bool:
    return text.strip().lower() in SECONDS or _HERTZ.fullmatch(text.strip()) is not None


def _folded(name: str) -> str:
    return re.sub(r"[(\[].*|[\W_]", "", name.casefold())


def _quantity(name: str, text: str, rate: bool) -> float | None:
    """A value in seconds or hertz, as it stands if it has no unit, or None if it is in doubt."""
    text = text.strip().rstrip(",;")
    marks = marks_shown(text)
    number = spelled_number(text, "," if marks == {","} else ".")
    if not number or ("," in text and not marks) or abs(number[0]) == float("inf"):
        return None
    unit = number[1] or unit_of(name)
    if not unit:
        return number[0]
    if rate:
        return number[0] * _PREFIXES[hertz[1]] if (hertz := _HERTZ.fullmatch(unit)) else None
    return number[0] * SECONDS[unit.lower()] if unit.lower() in SECONDS else None
