"""Lists of columns, states and NAME=VALUE pairs, as they are typed."""

import csv
import math
import re
from collections.abc import Sequence

from sanode.errors import InputError

# A comma only separates where another "name =" follows, so that "0,5" is reported as it stands.
_SEPARATOR = re.compile(r"[;\n]|,(?=[^=,;\n)]*=)")


def column_list(lists: list[str]) -> list[str]:
    """Comma-separated columns. A name with a comma in it goes in double quotes, as in CSV."""
    try:
        return [name for row in csv.reader(lists, skipinitialspace=True) for name in row if name]
    except csv.Error:
        raise InputError("Give columns as names or indices with commas between them.") from None


def state(text: str, names: Sequence[str], *, or_first: int | None = None) -> list[float]:
    """The value of --from: a number for each of `names`, or for so many of the first."""
    from sanode.data.phrases import listed, quoted

    words = text.strip("()[] ").replace(",", " ").split()
    try:
        numbers = [float(word.replace("−", "-")) for word in words]
    except ValueError:
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        raise InputError(
            f"--from takes finite numbers with commas between them, not {quoted(text)}."
        )
    counts = sorted({or_first or len(names), len(names)})
    if len(numbers) not in counts:
        raise InputError(
            f"--from needs a number for each of {listed(names, 20)}, but {quoted(text)} has "
            f"{len(numbers)}. Give {' or '.join(map(str, counts))}."
        )
    return numbers


def number(flag: str, text: str) -> float:
    try:
        return float(text.replace("−", "-"))
    except ValueError:
        raise InputError(f"{flag} takes a number after the name, not {text[:60]!r}.") from None


def assignments(texts: list[str], form: str) -> dict[str, str]:
    found = {}
    for text in filter(str.strip, _SEPARATOR.split("\n".join(texts))):
        left, equals, right = (part.strip() for part in text.partition("="))
        if not (left and equals and right):
            raise InputError(f"{form}, not {text.strip()[:60]!r}.")
        if left in found:
            raise InputError(f"{left!r} is given twice. Keep one.")
        found[left] = right
    return found
