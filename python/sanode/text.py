"""Readable summaries in which users' text stays text."""

import html
import unicodedata


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that it cannot steer a terminal."""
    return "".join(
        ascii(character)[1:-1] if unicodedata.category(character) in ("Cc", "Cf") else character
        for character in text
    )


def summary(title: str, rows: list[tuple[str, str]]) -> str:
    """A title over aligned label and value lines."""
    width = max((len(label) for label, _ in rows), default=0)
    lines = [title, *(f"  {label:<{width}}  {value}" for label, value in rows)]
    return "\n".join(printable(line.rstrip()) for line in lines)


class Summarized:
    """Shows `str(self)` at a prompt and in a notebook. A dataclass needs `repr=False`."""

    def __str__(self) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f'<pre class="tex2jax_ignore mathjax_ignore">{html.escape(str(self))}</pre>'
