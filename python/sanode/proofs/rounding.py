"""Proved bounds as text. Each is rounded outward, so what is printed is still true."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

Bounds = tuple[float, float]


def at_most(value: float, digits: int = 4) -> str:
    """A short decimal that is not below `value`: the way to print an upper bound."""
    return _rounded(value, digits, ROUND_CEILING)


def at_least(value: float, digits: int = 4) -> str:
    """A short decimal that is not above `value`: the way to print a lower bound."""
    return _rounded(value, digits, ROUND_FLOOR)


def enclosure(bounds: Bounds, most_digits: int = 16) -> str:
    """'[lower, upper]', with about as many digits as it takes to tell the two apart."""
    lower, upper = bounds
    size, width = max(abs(lower), abs(upper)), upper - lower
    shared = Decimal(size).adjusted() - Decimal(width).adjusted() if width else most_digits
    digits = min(max(shared + 2, 3), most_digits)
    return f"[{at_least(lower, digits)}, {at_most(upper, digits)}]"


def digits_apart_from_one(value: float) -> int:
    """Enough digits that `value`, rounded either way, stays on its side of 1."""
    return max(2 - Decimal(abs(value - 1)).adjusted(), 4)


def _rounded(value: float, digits: int, direction: str) -> str:
    context = Context(prec=digits, rounding=direction)
    number = context.create_decimal_from_float(value).normalize(context)
    return format(number, "f" if -5 < number.adjusted() < 7 else "e")
