"""Dataclasses to and from JSON's types, exactly."""

import math
import types
from dataclasses import fields, is_dataclass
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

from sanode.checks import Array


def to_plain(value: Any) -> Any:
    if is_dataclass(value):
        return {entry.name: to_plain(getattr(value, entry.name)) for entry in fields(value)}
    if isinstance(value, dict):
        return {key: to_plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return to_plain(value.tolist())
    if isinstance(value, tuple | list):
        return [to_plain(item) for item in value]
    if isinstance(value, complex):
        return [to_plain(value.real), to_plain(value.imag)]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else str(value)
    return value


def from_plain(kind: Any, value: Any) -> Any:
    """`value` as the annotated type `kind`. Raises TypeError, ValueError or KeyError if unfit."""
    origin, arguments = get_origin(kind), get_args(kind)
    if kind is Any:
        return value
    if kind == Array:
        return np.array([float(item) for item in value])
    if origin is types.UnionType:
        return None if value is None else from_plain(arguments[0], value)
    if origin is tuple:
        return tuple(from_plain(arguments[0], item) for item in value)
    if origin is dict:
        return {key: from_plain(arguments[1], item) for key, item in dict(value).items()}
    if isinstance(kind, type) and is_dataclass(kind):
        hints = get_type_hints(kind)
        # Older files lack the entries that have defaults.
        return kind(
            **{name: from_plain(hints[name], value[name]) for name in hints if name in value}
        )
    if kind is complex:
        return complex(*map(float, value))
    if kind is float:
        return float(value)
    if not isinstance(value, kind):
        raise TypeError(f"{value!r} is not of type {kind.__name__}")
    return value
