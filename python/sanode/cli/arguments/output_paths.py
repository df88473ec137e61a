"""The check of a command's -o."""

import os
import sys
from collections.abc import Iterable
from contextlib import suppress

from sanode.errors import InputError
from sanode.files import check_writable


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
