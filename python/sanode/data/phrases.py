"""Pieces of the sentences in notes and errors."""

from collections.abc import Iterable

from sanode.text import printable

_LISTED = 6
_QUOTED_LENGTH = 60


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def listed(items: Iterable[object], most: int = _LISTED) -> str:
    """'a, b, c and 4 more'."""
    every = list(items)
    shown = ", ".join(str(item) for item in every[:most])
    return shown if len(every) <= most else f"{shown} and {len(every) - most} more"


def quoted(text: object) -> str:
    """A user's text in quotes, cut short and safe to print."""
    text = str(text)
    cut = text if len(text) <= _QUOTED_LENGTH else f"{text[:_QUOTED_LENGTH]}..."
    return f"'{printable(cut)}'"


def option(name: str) -> str:
    """An option's name in Python and on the command line."""
    return f"{name} (--{name.replace('_', '-')})"
