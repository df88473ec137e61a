"""Lists of columns, states and output paths, as they are typed."""

import csv
import math
import os
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress

from sanode.errors import InputError
from sanode.files import check_writable


def column_list(lists: list[str] | None) -> list[str] | None:
    """Comma-separated columns. A name with a comma in it goes in double quotes, as in CSV."""
    if lists is None:
        return None
    try:
        return [name for row in csv.reader(lists, skipinitialspace=True) for name in row if name]
    except csv.Error:
        raise InputError("Give columns as names or indices with commas between them.") from None


def state(text: str, names: Sequence[str], *, or_first: int | None = None) -> list[float]:
    """The value of --from: a number for each of `names`, or for so many of the first."""
    words = text.strip("()[] ").replace(",", " ").split()
    try:
        numbers = [float(word.replace("−", "-")) for word in words]
    except ValueError:
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        raise InputError(f"--from takes finite numbers with commas between them, not {text!r}.")
    counts = sorted({or_first or len(names), len(names)})
    if len(numbers) not in counts:
        raise InputError(
            f"--from needs a number for each of {', '.join(names)}, but {text!r} has "
            f"{len(numbers)}. Give {' or '.join(map(str, counts))}."
        )
    return numbers


def number(flag: str, text: str) -> float:
    try:
        return float(text.replace("−", "-"))
    except ValueError:
        raise InputError(f"{flag} takes a number after the name, not {text!r}.") from None


def check_output(path: str, inputs: Iterable[str]) -> None:
    """Refuse, before any work, a file that cannot be written or that the command reads."""
    if path in ("", "-"):
        raise InputError("This output cannot go to standard output. Give -o the name of a file.")
    check_writable(path)
    if any(_is_same_file(path, source) for source in inputs):
        raise InputError(f"{path} is an input, and would be lost. Give -o another name.")


def _is_same_file(path: str, source: str) -> bool:
    with suppress(OSError, ValueError, AttributeError):
        return os.path.samestat(
            os.stat(path), os.stat(sys.stdin.fileno() if source == "-" else source)
        )
    return False
