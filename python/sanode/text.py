"""Readable summaries in which users' text stays text."""

import html
import unicodedata
from collections.abc import Sequence

# A label and its value.
Row = tuple[str, str]
# Notebooks would otherwise typeset whatever stands between two dollar signs.
_NO_FORMULAS = "tex2jax_ignore mathjax_ignore"


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that it cannot steer a terminal."""
    return "".join(
        ascii(character)[1:-1] if unicodedata.category(character) in ("Cc", "Cf") else character
        for character in text
    )


class Summary(str):
    """The text of `summary`, which keeps its parts so that a notebook can show them as a table."""

    heading: str
    rows: tuple[Row, ...]


def summary(title: str, rows: Sequence[Row]) -> Summary:
    """A title over aligned label and value lines."""
    width = max((len(label) for label, _ in rows), default=0)
    lines = [title, *(f"  {label:<{width}}  {value}" for label, value in rows)]
    text = Summary("\n".join(printable(line.rstrip()) for line in lines))
    text.heading, text.rows = title, tuple(rows)
    return text


class Summarized:
    """Shows `str(self)` at a prompt and in a notebook. A dataclass needs `repr=False`."""

    def __str__(self) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        text = self.__str__()
        body = _table(text) if isinstance(text, Summary) else f"<pre>{html.escape(text)}</pre>"
        return f'<div class="{_NO_FORMULAS}">{body}</div>'


def _table(text: Summary) -> str:
    rows = [_cell("th", text.heading, "pre-wrap", columns=2)]
    rows += [
        _cell("th", label, "pre") + _cell("td", value, "pre-wrap") for label, value in text.rows
    ]
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return f'<table style="margin-left: 0; table-layout: auto">{body}</table>'


def _cell(tag: str, text: str, spacing: str, columns: int = 1) -> str:
    style = f"text-align: left; vertical-align: top; padding: 0.25em 0.6em; white-space: {spacing}"
    return f'<{tag} colspan="{columns}" style="{style}">{html.escape(printable(text))}</{tag}>'
