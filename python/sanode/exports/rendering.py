"""Filling the templates, with numbers that keep every digit and text that stays text."""

import re
import textwrap
from collections.abc import Iterable
from functools import cache
from typing import Any

import jinja2

# The longest string that a C99 compiler must accept.
_LONGEST_C_STRING = 4095
WIDTH = 100


def rendered(template: str, **values: Any) -> str:
    return _environment().get_template(f"{template}.jinja").render(values)


def number(value: float) -> str:
    """The shortest decimal that C, Python and XML all read back as the same double."""
    return repr(float(value))


def visible(text: str) -> str:
    """One line, with all that cannot be printed spelled out."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def _numbers(values: Iterable[float], indent: int = 4) -> str:
    """With commas, over as many lines as they need. Later lines start at `indent`."""
    lines = textwrap.wrap(
        ", ".join(map(number, values)), WIDTH - indent - 2, break_on_hyphens=False
    )
    return f"\n{' ' * indent}".join(lines)


def _c_comment(text: str) -> str:
    """ASCII that neither closes nor opens a comment, and forms no trigraph."""
    plain = visible(text).encode("ascii", "backslashreplace").decode()
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", plain)


def _c_string(text: str) -> str:
    """Its UTF-8. An octal escape, unlike a hexadecimal one, cannot swallow the next character."""
    data = text.encode("utf-8", "backslashreplace")
    if len(data) > _LONGEST_C_STRING:
        return "(const char[]){" + "".join(f"'\\{byte:03o}', " for byte in data) + "0}"
    kept = set(range(32, 127)) - set(b'"\\?')
    return '"' + "".join(chr(byte) if byte in kept else f"\\{byte:03o}" for byte in data) + '"'


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("sanode.exports"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {
        "number": number,
        "numbers": _numbers,
        "visible": visible,
        "repr": repr,
        "c_comment": _c_comment,
        "c_string": _c_string,
    }
    return environment
