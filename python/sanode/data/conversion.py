"""Times, values and labelled columns as plain arrays, for `Trajectories` and for models alike."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np

from sanode.checks import Array, float_array
from sanode.data.phrases import listed, quoted
from sanode.errors import InputError

_SECOND = np.timedelta64(1, "s")
_EPOCH = np.datetime64(0, "s")
_NAMES_SHOWN = 20


@dataclass(frozen=True)
class Origin:
    """What time counts from, in two parts since one float could not hold its digits.

    If it is `dated`, it is in seconds since 1970 in UTC. Otherwise it is in the unit of the times.
    """

    whole: int
    fraction: float = 0.0
    dated: bool = True

    def __str__(self) -> str:
        if not self.dated:
            return str(self.whole)
        digits = f"{self.fraction:.9f}"[1:].rstrip("0").rstrip(".")
        return str(_EPOCH + self.whole * _SECOND).replace("T", " ") + digits


def offset(origin: Origin | None, reference: Origin | None) -> float:
    """What to add to times from `origin` to count them from `reference`; 0 if that is unknown."""
    if origin is None or reference is None or origin.dated != reference.dated:
        return 0.0
    return (origin.whole - reference.whole) + (origin.fraction - reference.fraction)


def earliest(runs: Iterable[Any]) -> Origin | None:
    """The first date in these lists of times. None if they are numbers or durations."""
    firsts = []
    for stamps in map(_stamps, runs):
        if stamps is not None and stamps.dtype.kind == "M" and not np.isnat(stamps).all():
            first = stamps[~np.isnat(stamps)].min()
            whole = first.astype("M8[s]")
            firsts.append((int(whole.astype(np.int64)), float((first - whole) / _SECOND)))
    return Origin(*min(firsts)) if firsts else None


def as_times(value: Any, origin: Origin | None) -> Array:
    """Numbers as they are, durations in seconds, and dates in seconds since `origin`."""
    stamps = _stamps(value)
    if stamps is None:
        times = as_values("t", value)
    elif stamps.dtype.kind == "m":
        try:
            times = stamps / _SECOND
        except TypeError:
            raise InputError("Months and years have no fixed length. Give t in days.") from None
    else:
        origin = origin if origin and origin.dated else earliest([stamps]) or Origin(0)
        times = (stamps - (_EPOCH + origin.whole * _SECOND)) / _SECOND - origin.fraction
    return times[:, 0] if times.ndim == 2 and times.shape[1] == 1 else times


def as_values(name: str, value: Any) -> Array:
    """With NaN for whatever is masked or missing."""
    if np.ma.isMaskedArray(value):
        return np.where(np.ma.getmaskarray(value), np.nan, float_array(name, value))
    if hasattr(value, "isna") and hasattr(value, "to_numpy"):
        value = np.where(np.asarray(value.isna()), np.nan, value.to_numpy())
    return float_array(name, value)


def labels_of(value: Any) -> list[str]:
    """The keys of a mapping, the columns of a DataFrame, or the index of a Series of names."""
    keys = value.keys() if hasattr(value, "keys") else getattr(value, "columns", None)
    keys = getattr(getattr(value, "dtype", None), "names", None) or keys
    return [] if keys is None or not any(isinstance(key, str) for key in keys) else list(keys)


def by_name(what: str, value: Any, names: Sequence[str]) -> Any:
    """If `value` has these labels, those entries along the last axis. Otherwise it as it is."""
    if isinstance(value, list | tuple) and len(value) and labels_of(value[0]):
        return [by_name(what, item, names) for item in value]
    labels = labels_of(value)
    if not names or not set(names) <= set(labels):
        if isinstance(value, Mapping) and names:
            lacking = listed(quoted(name) for name in names if name not in labels)
            raise InputError(f"{what} has no {lacking}. Give a value for each of {_all(names)}.")
        check_order(what, labels, names)
        return value
    entries = [as_values(what, value[name]) for name in names]
    try:
        return np.stack(np.broadcast_arrays(*entries), axis=-1)
    except ValueError:
        raise InputError(f"The entries of {what} differ in length. Give them the same.") from None


def check_order(what: str, given: Sequence[str], names: Sequence[str]) -> None:
    """Columns with other names go by position, so a known name elsewhere can only be a mistake."""
    known = set(names)
    unnamed = any(list(given) == [f"{stem}{j}" for j in range(len(given))] for stem in "xu")
    if unnamed and set(given) != known:
        return
    if any(label in known and label != name for label, name in zip(given, names, strict=False)):
        raise InputError(
            f"In {what} the columns are {_all(given)}. "
            f"Give them in the training data's order: {_all(names)}."
        )


def _all(names: Sequence[str]) -> str:
    return listed(map(quoted, names), _NAMES_SHOWN)


def _stamps(value: Any) -> np.ndarray | None:
    """Dates or durations of NumPy, pandas or the standard library, in NumPy's types."""
    dtype = getattr(value, "dtype", None)
    kind = getattr(dtype, "kind", "O")
    if kind in "Mm":
        # A pandas column with a time zone gives UTC when it is asked for its base type.
        return np.asarray(value, dtype=getattr(dtype, "base", None))
    if kind == "O" and hasattr(value, "columns") and len(value.columns) == 1:
        return _stamps(value[value.columns[0]])
    if kind != "O" or not (isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1):
        return None
    if not isinstance(next(iter(value), None), date | timedelta | np.datetime64 | np.timedelta64):
        return None
    stamps = list(map(_stamp, value))
    if len({type(stamp) for stamp in stamps}) > 1:
        raise InputError("t mixes dates, durations or numbers. Give times of one kind.")
    return np.array(stamps)


def _stamp(item: Any) -> Any:
    if hasattr(item, "to_numpy"):
        return item.to_numpy()
    if isinstance(item, datetime) and item.tzinfo is not None:
        item = item.astimezone(UTC).replace(tzinfo=None)
    if isinstance(item, date):
        return np.datetime64(item)
    return np.timedelta64(item) if isinstance(item, timedelta) else item
