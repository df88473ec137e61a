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
        raise InputError("--columns takes names or indices with commas between them.") from None


def state(text: str, names: Sequence[str], *, or_one: bool = False) -> list[float]:
    """The value of --from: a number for each of `names`."""
    words = text.strip("()[] ").replace(",", " ").split()
    try:
        numbers = [float(word.replace("−", "-")) for word in words]
    except ValueError:
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        raise InputError(f"--from takes finite numbers with commas between them, not {text!r}.")
    if len(numbers) != len(names) and not (or_one and len(numbers) == 1):
        raise InputError(
            f"--from needs a number for each of {', '.join(names)}, but {text!r} has "
            f"{len(numbers)}. Give {'1 or ' * or_one}{len(names)}."
        )
    return numbers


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
