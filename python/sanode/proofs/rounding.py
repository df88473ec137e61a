"""Proved bounds as text. Each is rounded outward, so what is printed is still true."""

from collections.abc import Sequence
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


def inside(bounds: Bounds, digits: int) -> str:
    """'[lower, upper]' rounded inward: the way to print a range on which something is proved.

    The ends stand for their shortest decimals, and get more digits where they would cross.
    """
    ends = Decimal(repr(float(bounds[0]))), Decimal(repr(float(bounds[1])))
    for count in range(digits, 18):
        lower, upper = (
            _rounded(ends[0], count, ROUND_CEILING),
            _rounded(ends[1], count, ROUND_FLOOR),
        )
        if 2 * (Decimal(upper) - Decimal(lower)) >= ends[1] - ends[0]:
            break
    return f"[{lower}, {upper}]"


def box_text(names: Sequence[str], box: Sequence[Bounds], digits: int = 17) -> str:
    """'a in [0, 1], b in [2, 3]', rounded inward."""
    sides = zip(names, box, strict=True)
    return ", ".join(f"{name} in {inside(bounds, digits)}" for name, bounds in sides)


def digits_apart_from_one(value: float) -> int:
    """Enough digits that `value`, rounded either way, stays on its side of 1."""
    return max(2 - Decimal(abs(value - 1)).adjusted(), 4)


def _rounded(value: float | Decimal, digits: int, direction: str) -> str:
    context = Context(prec=digits, rounding=direction)
    number = context.create_decimal(Decimal(value)).normalize(context)
    return format(number, "f" if -5 < number.adjusted() < 7 else "e")
