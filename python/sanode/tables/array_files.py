"""Tables from NumPy's files and from DataFrames. Nothing is ever unpickled."""

import io
import math
import zipfile
from collections import Counter
from typing import Any

import numpy as np
from numpy.lib import format as npy

from sanode.data.cleaning import Rows
from sanode.data.phrases import listed, quoted
from sanode.errors import InputError
from sanode.tables.names import time_rank
from sanode.tables.table import Column, Table, array_column, check_width, text_columns


def read_npy(raw: bytes, decimal: str | None) -> Table:
    return read_array(_load(raw), decimal)


def read_array(array: np.ndarray, decimal: str | None) -> Table:
    """A table from (n,), (n, columns) or (runs, n, columns), or from named fields."""
    if array.dtype.names:
        return _join({name: array[name] for name in array.dtype.names}, decimal)
    if not 1 <= array.ndim <= 3 or not array.size:
        raise InputError(
            f"The array has shape {array.shape}. Give (n,), (n, columns) or (runs, n, columns)."
        )
    return _join({"": array}, decimal)


def read_npz(archive: zipfile.ZipFile, decimal: str | None) -> Table:
    check_width(len(archive.namelist()))
    arrays = {}
    for member in archive.infolist():
        # Asking for the declared size bounds what is unpacked, even if the member holds more.
        with archive.open(member) as file:
            arrays[member.filename.removesuffix(".npy")] = _load(file.read(member.file_size))
    if len(arrays) == 1:
        return read_array(arrays.popitem()[1], decimal)
    return _join(arrays, decimal)


def read_frame(frame: Any, decimal: str | None) -> Table:
    """A table from a DataFrame. An index that means something comes last, to keep positions."""
    check_width(len(frame.columns))
    if hasattr(frame, "iloc"):
        series = [(label, frame.iloc[:, j]) for j, label in enumerate(frame.columns)]
        index = frame.index
        for level, label in enumerate(index.names):
            values = index.get_level_values(level)
            if label is not None or values.dtype.kind in "fMm":
                series.append(("time" if label is None else label, values))
    else:
        series = [(label, frame[label]) for label in frame.columns]
    columns = []
    for label, values in series:
        # A column with a time zone gives UTC when it is asked for its base type.
        dated = getattr(values.dtype, "kind", "") == "M"
        array = np.asarray(values, dtype=values.dtype.base if dated else None)
        columns.append(array_column("" if isinstance(label, int) else str(label), array))
    return _table(columns, len(frame), decimal, [])


def _load(raw: bytes) -> np.ndarray:
    stream = io.BytesIO(raw)
    try:
        old = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
        # NumPy would set aside whatever memory the header asks for.
        whole = math.prod(shape) * max(dtype.itemsize, 1) <= len(raw) - stream.tell()
        if whole and not dtype.hasobject:
            return np.load(io.BytesIO(raw), allow_pickle=False)
    except Exception as error:  # NumPy's header parser lets many kinds through.
        raise InputError(f"The array is damaged ({quoted(error)}). Save it again.") from None
    if dtype.hasobject:
        raise InputError(
            "The array holds Python objects, and loading those could run code. "
            "Save it as numbers, with .astype(float)."
        )
    raise InputError(f"The array of shape {shape} is cut short. Copy the file again.")


def _join(arrays: dict[str, np.ndarray], decimal: str | None) -> Table:
    """Arrays side by side. Runs along a first axis are stacked, with a column 'run' at the end."""
    shaped = {name: array for name, array in arrays.items() if array.ndim and array.size}
    if not shaped:
        raise InputError("The file holds no samples. Check that it is the right one.")
    largest = max(shaped.values(), key=lambda array: array.size)
    clock = min(shaped, key=time_rank)
    if largest.ndim == 3:
        runs, count = largest.shape[:2]
    elif time_rank(clock) == 0:
        runs, count = 1, max(shaped[clock].shape)
    else:
        lengths = Counter(len(array) for array in shaped.values() if array.ndim == 1)
        runs, count = 1, len(largest) if not lengths or largest.ndim == 1 else max(lengths)

    columns: list[Column] = []
    notes, unused = [], [name for name in arrays if name not in shaped]
    for name, array in shaped.items():
        if runs == 1 and array.ndim == 2 and len(array) != count == array.shape[1]:
            array = array.T
            notes.append(f"The array {quoted(name)} was transposed, to have one sample a row.")
        if array.shape == (count,):
            array = np.tile(array, runs)
        elif array.shape[:2] != (runs, count) and (runs > 1 or array.shape[:-1] != (count,)):
            if array.size >= count and array.dtype.kind in "fiu":
                raise InputError(
                    f"The array {quoted(name)} has shape {array.shape}, which does not fit "
                    f"{count} samples. Save arrays of one length."
                )
            unused.append(name)
            continue
        block = array.reshape(runs * count, -1)
        check_width(len(columns) + block.shape[1])
        numbered = name and block.shape[1] > 1
        columns += [
            array_column(f"{name}{j}" if numbered else name, part) for j, part in enumerate(block.T)
        ]
    if runs > 1:
        columns.append(array_column("run", np.repeat(np.arange(runs), count)))
    if unused:
        notes.append(f"Set aside arrays of another length: {listed(map(quoted, unused))}.")
    return _table(columns, runs * count, decimal, notes)


def _table(columns: list[Column], count: int, decimal: str | None, notes: list[str]) -> Table:
    if not count or not columns:
        raise InputError("The table holds no samples. Give one sample a row.")
    rows = Rows(np.arange(count))
    for j, column in enumerate(columns):
        if column.values is None and not (column.holds_stamps or column.fault):
            (columns[j],) = text_columns([column.name], [column.text], rows, decimal)
    return Table(columns, rows, notes)
