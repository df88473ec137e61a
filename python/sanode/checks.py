"""Checks on arguments, each raising an `InputError` that names the argument."""

import math
import sys
import warnings
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sanode.errors import InputError, SanodeWarning, suggestion

Array = NDArray[np.float64]


def warn(message: str) -> None:
    """A `SanodeWarning` that points at the caller's own line, however deep it is raised."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("sanode."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SanodeWarning, stacklevel=level)


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(repr(choice) for choice in choices)
        raise InputError(
            f"{name} must be one of {listed}, not {value!r}.{suggestion(str(value), choices)}"
        )
    return value


def positive(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a finite number above 0, not {value!r}.")
    return float(value)


def whole_number(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool):
        number = int(value)
        if least <= number and (most is None or number <= most):
            return number
    span = f"of at least {least}" if most is None else f"from {least} to {most}"
    raise InputError(f"{name} must be a whole number {span}, not {value!r}.")


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def seed(value: object) -> int:
    return whole_number("seed", value, least=0, most=2**63 - 1)


def without_tensors(value: Any) -> Any:
    """A tensor as an array, or a list of tensors as a list of arrays. All else stays as it is."""
    if isinstance(value, list | tuple) and len(value) and hasattr(value[0], "cpu"):
        return [without_tensors(item) for item in value]
    if not (hasattr(value, "detach") and hasattr(value, "cpu")):
        return value
    tensor = value.detach().cpu().to_dense()
    # NumPy lacks some of torch's short floats.
    short = tensor.is_floating_point() and tensor.element_size() < 4
    return (tensor.float() if short else tensor).numpy(force=True)


def float_array(name: str, value: Any) -> Array:
    """A float64 copy of an array, a nested list or a tensor. It may hold NaN and infinities."""
    value = without_tensors(value)
    try:
        if np.iscomplexobj(value):
            raise TypeError("it is complex; give real and imaginary parts as separate columns")
        return np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be a rectangular array of real numbers: {error}") from None


def finite_array(name: str, value: Any) -> Array:
    array = float_array(name, value)
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or an infinity. Give finite numbers.")
    return array


def start_states(value: Any, dim: int) -> Array:
    """`x0` as one state, (dim,), or as one state a run, (runs, dim)."""
    x0 = np.atleast_1d(finite_array("x0", value))
    if x0.ndim > 2 or x0.shape[-1] != dim or x0.size == 0:
        raise InputError(
            f"x0 has shape {x0.shape}, but a state has {dim} components. "
            f"Give shape ({dim},) or (runs, {dim})."
        )
    return x0


def increasing_times(value: Any) -> Array:
    t = finite_array("t", value)
    if t.ndim != 1 or t.size == 0:
        raise InputError(
            f"t has shape {t.shape}. Give a list of times, such as numpy.linspace(0, 10, 101)."
        )
    backward = np.flatnonzero(np.diff(t) <= 0)
    if backward.size:
        i = int(backward[0])
        raise InputError(
            f"t must increase, but t[{i}] = {t[i]:g} and t[{i + 1}] = {t[i + 1]:g}. "
            "Sort the times and drop repeats."
        )
    return t
