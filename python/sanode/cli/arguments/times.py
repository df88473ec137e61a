"""The times of a table, from --start, --until and --step."""

import math
from contextlib import suppress
from datetime import datetime
from decimal import Decimal

import numpy as np

from sanode.checks import Array, positive
from sanode.data.conversion import Origin, as_times
from sanode.data.phrases import quoted
from sanode.data.signals import begins_step, check_spanned
from sanode.errors import InputError
from sanode.limits import MAX_OUTPUT_ROWS


def time_of(flag: str, text: str | None, origin: Origin | None) -> float | None:
    """A number as it is, or a date in seconds since `origin`."""
    if text is None:
        return None
    with suppress(ValueError):
        return float(text)
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(
            f"{flag} takes a number, or a date such as 2024-01-31T14:05, not {quoted(text)}."
        ) from None
    if origin is None or not origin.dated:
        raise InputError(f"{flag} is a date, but the model and tables have none. Give a number.")
    return float(as_times([moment], origin)[0])


def table_times(rows: Array, start: float, until: float) -> Array:
    """`start`, and the times of a table's rows up to `until`. A step's two rows count once."""
    check_span(start, until)
    slack = check_spanned(rows, start, until)
    rows = rows[~begins_step(rows)]
    return np.r_[start, rows[(rows > start + slack) & (rows <= until)]]


def check_span(start: float, until: float) -> float:
    """The length of the span."""
    if not math.isfinite(until - start):
        raise InputError(f"--start and --until must be finite, not {start:g} and {until:g}.")
    if until <= start:
        raise InputError(
            f"--until must be later than the start, but the times would run from {start:.12g} to "
            f"{until:.12g}. Give a later --until or an earlier --start."
        )
    return until - start


def time_grid(start: float, until: float, step: float, runs: int) -> Array:
    """`start`, `start + step`, ... up to `until`. The size is checked before anything is made."""
    span, step = check_span(start, until), positive("--step", step)
    rounding = 2 * math.ulp(max(abs(start), abs(until)))
    steps = (span * (1 + 1e-11) + rounding) / step
    if (steps + 1) * runs >= MAX_OUTPUT_ROWS + 1:
        raise InputError(
            f"That is {(steps + 1) * runs:.3g} rows, and the limit is {MAX_OUTPUT_ROWS:,}. "
            "Give a longer --step or an earlier --until."
        )
    if steps < 1:
        raise InputError(f"--step {step:g} is longer than the span, {span:g}. Give a shorter one.")
    if step < 2 * rounding:
        raise InputError(
            f"Near {until:.12g}, times {step:g} apart are equal. Give a longer --step."
        )
    t = start + step * np.arange(int(steps) + 1)
    # Three steps of 0.1 should be written as 0.3, not as 0.30000000000000004.
    decimals = max(_decimals(start), _decimals(step))
    if decimals <= 22 and 10.0**-decimals > 4 * rounding:
        t = t.round(decimals)
    return np.minimum(t, until) + 0.0


def round_step(most: float) -> float:
    """The largest of 1, 2 and 5 times a power of ten that is at most `most`."""
    exact = Decimal(repr(float(most)))
    leading = exact.scaleb(-exact.adjusted())
    return float(f"{5 if leading >= 5 else 2 if leading >= 2 else 1}e{exact.adjusted()}")


def usual_step(t: Array) -> float:
    """The median step of `t`, without the digits that come from rounding the times."""
    steps = np.sort(np.diff(t))
    step, rounding = float(steps[(len(steps) - 1) // 2]), 2 * math.ulp(np.abs(t).max())
    spellings = (float(f"{step:.{digits}g}") for digits in range(1, 18))
    return next(short for short in spellings if abs(short - step) <= rounding)


def _decimals(value: float) -> int:
    return max(-int(Decimal(repr(float(value))).normalize().as_tuple().exponent), 0)
