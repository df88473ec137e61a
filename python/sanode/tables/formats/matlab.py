"""The arrays in MATLAB files of versions 4 to 7. Version 7.3 is HDF5."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from sanode.tables.formats.guards import BLOCK, blaming_the_file, check_unpacked

_HEADER_BYTES, _COMPRESSED = 128, 15


def is_matlab(start: bytes) -> bool:
    if start.startswith(b"MATLAB") and start[126:128] in (b"IM", b"MI"):
        return True
    # Version 4 has no mark, but starts with five small numbers and a name.
    for order in "<>" if len(start) > 20 else "":
        kind, _, _, imaginary, length = struct.unpack_from(f"{order}5I", start)
        name = start[20 : 20 + length]
        if kind % 1000 < 53 and kind < 2000 and imaginary < 2 and 1 < length < 256:
            return name.endswith(b"\0") and name[:1].isalpha()
    return False


def matlab_arrays(raw: bytes, packed: int) -> dict[str, np.ndarray]:
    """Variables by name. Those within structures and cells get paths such as 'out/time'."""
    from scipy.io import loadmat

    with blaming_the_file():
        if raw.startswith(b"MATLAB"):
            _check_compression(raw, packed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            variables = loadmat(io.BytesIO(raw))
        arrays = {
            path: array
            for name, value in variables.items()
            if not name.startswith("__")
            for path, array in _flattened(name, value)
        }
        return _modelica_result(arrays) if {"dataInfo", "data_2", "name"} <= set(arrays) else arrays


def _check_compression(raw: bytes, packed: int) -> None:
    order = "<" if raw[126:128] == b"IM" else ">"
    at, size = _HEADER_BYTES, 0
    while at + 8 <= len(raw):
        kind, length = struct.unpack_from(f"{order}2I", raw, at)
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            # Deflate expands at most a thousandfold, which bounds each piece.
            for start in range(at + 8, min(at + 8 + length, len(raw)), BLOCK // 64):
                piece = raw[start : min(start + BLOCK // 64, at + 8 + length)]
                check_unpacked(size := size + len(stream.decompress(piece)), packed)
        at += 8 + length


def _flattened(path: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if type(value) is not np.ndarray:
        # Objects, functions and sparse matrices hold no samples that SciPy can give.
        yield path, np.empty(0)
    elif value.dtype.names:
        for k, record in enumerate(value.ravel()):
            folder = f"{path}/{k + 1}" if value.size > 1 else path
            for name in value.dtype.names:
                yield from _flattened(f"{folder}/{name}", record[name])
    elif not value.dtype.hasobject:
        yield path, value.squeeze()
    elif all(np.asarray(cell).dtype.kind == "U" for cell in value.flat):
        yield path, np.array(["".join(cell) for cell in value.flat])
    else:
        folder, _, name = path.rpartition("/")
        for k, cell in enumerate(value.flat):
            yield from _flattened(f"{folder}/{k + 1}/{name}".lstrip("/"), cell)


def _modelica_result(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The trajectories of a Modelica tool, whose table gives each name's matrix and column."""
    names, places, values = arrays["name"].tolist(), arrays["dataInfo"], arrays["data_2"]
    if "binTrans" in "".join(arrays["Aclass"]):
        longest = max(map(len, names))
        names = ["".join(n) for n in zip(*(row.ljust(longest) for row in names), strict=True)]
        places, values = places.T, values.T
    # A column has aliases, some of them negated. Its first name stands for it.
    columns: dict[int, tuple[str, np.ndarray]] = {}
    for name, (matrix, column, *_) in zip(names, places.astype(int).tolist(), strict=True):
        if matrix in (0, 2):
            signed = np.sign(column) * values[:, abs(column) - 1]
            columns.setdefault(abs(column), (name.strip(" \0"), signed))
    return dict(columns.values())
