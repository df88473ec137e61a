"""A C export with `float` in the place of `double`, so that no arithmetic is promoted."""

import re

import numpy as np

from sanode.errors import InputError

_TOKEN = re.compile(
    r"""/\*.*?\*/ | "(?:\\.|[^"\\])*" | '(?:\\.|[^'\\])*'  # comments and text, which stay
    | (?P<call>(?<![\w>.])[A-Za-z_]\w*(?=\())
    | (?P<name>[A-Za-z_]\w*)
    | (?P<number>\d+\.\d*(?:e[-+]?\d+)? | \d+e[-+]?\d+)""",
    re.VERBOSE | re.DOTALL,
)
_NAMES = {"double": "float", "HUGE_VAL": "HUGE_VALF", "DBL_EPSILON": "FLT_EPSILON"}
_OF_LIBM = re.compile(
    r"a?(sin|cos|tan)h?|atan2|exp|expm1|log|log10|log1p|sqrt|pow|fabs|fmin|fmax|floor|ceil|erf"
)


def in_single_precision(source: str) -> str:
    return _TOKEN.sub(_replaced, source)


def _replaced(token: re.Match[str]) -> str:
    text = token.group()
    if token.lastgroup == "call":
        return text + "f" * bool(_OF_LIBM.fullmatch(text))
    if token.lastgroup != "number":
        return _NAMES.get(text, text)
    if float(text) > float(np.finfo(np.float32).max):
        raise InputError(
            f"The model holds the number {text}, which is too large for single precision. "
            "Export it in double precision, or fit the data in other units."
        )
    return f"{np.float32(text)!s}f"
