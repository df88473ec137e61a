"""The arrays in HDF5 and Parquet files, read by their own libraries."""

import importlib
import io
import math
from typing import Any

import numpy as np

from sanode.data.phrases import quoted
from sanode.errors import InputError
from sanode.tables.formats.compression import blaming_the_file, check_count, check_unpacked
from sanode.tables.table import check_width

Arrays = dict[str, np.ndarray]


def is_hdf5(start: bytes) -> bool:
    """A program may put a header of its own before the mark, as MATLAB does."""
    return any(start.startswith(b"\x89HDF\r\n\x1a\n", at) for at in (0, 512, 1024, 2048))


def hdf5_arrays(raw: bytes, packed: int) -> Arrays:
    """Datasets and single numbers among the attributes, by their paths. No link is followed."""
    h5py = _library("h5py", "HDF5 and MATLAB 7.3", "hdf5")
    arrays: Arrays = {}
    size = 0

    def take(path: str, node: Any) -> None:
        nonlocal size
        for name in node.attrs:
            stored = node.attrs.get_id(name)
            if stored.dtype.kind in "fiu" and stored.shape in ((), (1,)) and "MATLAB" not in name:
                arrays[f"{path}/@{name}".lstrip("/")] = np.asarray(node.attrs[name]).reshape(())
        if not isinstance(node, h5py.Dataset) or (not node.shape and node.shape != ()):
            return
        if node.external or node.is_virtual:
            raise InputError(f"{quoted(path)} is kept in another file. Save the data in this one.")
        check_unpacked(size := size + math.prod(node.shape) * node.dtype.itemsize, packed)
        check_count(len(arrays))
        kind = node.attrs.get("MATLAB_class")
        if kind is not None and h5py.check_ref_dtype(node.dtype):
            # A cell array refers to its members, which are kept apart.
            folder, _, name = path.rpartition("/")
            for k, reference in enumerate(node[()].ravel()):
                take(f"{folder}/{k + 1}/{name}".lstrip("/"), file[reference])
        elif h5py.check_string_dtype(node.dtype):
            arrays[path] = np.array(node.asstr(errors="replace")[()], dtype=str)
        elif kind == b"char":
            rows = np.atleast_2d(node[()].T).tolist()
            arrays[path] = np.array(["".join(map(chr, row)) for row in rows]).squeeze()
        elif "MATLAB_object_decode" in node.attrs or "MATLAB_empty" in node.attrs:
            arrays[path] = np.empty(0)
        elif not node.dtype.hasobject:
            array = _as_meant(np.asarray(node[()]), node.attrs)
            arrays[path] = array if kind is None else array.T.squeeze()

    with blaming_the_file(), h5py.File(io.BytesIO(raw), "r") as file:
        take("", file)
        file.visititems(lambda path, node: None if path.startswith("#") else take(path, node))
    return arrays


def _as_meant(array: np.ndarray, attributes: Any) -> np.ndarray:
    """Stored numbers, with the marks for gaps and the scaling that NetCDF's conventions define."""
    if array.dtype.kind not in "fiu":
        return array
    for name in ("_FillValue", "missing_value"):
        if name in attributes and (gaps := np.isin(array, attributes[name])).any():
            array = np.where(gaps, np.nan, array)
    if "scale_factor" in attributes or "add_offset" in attributes:
        scale, offset = attributes.get("scale_factor", 1), attributes.get("add_offset", 0)
        array = array.astype(np.float64) * np.ravel(scale)[0] + np.ravel(offset)[0]
    return array


def parquet_columns(raw: bytes, packed: int) -> list[tuple[str, np.ndarray]]:
    parquet = _library("pyarrow.parquet", "Parquet", "parquet")
    with blaming_the_file():
        file = parquet.ParquetFile(io.BytesIO(raw))
        about = file.metadata
        check_width(about.num_columns)
        groups = [about.row_group(k) for k in range(about.num_row_groups)]
        cells = sum(g.column(j).num_values for g in groups for j in range(about.num_columns))
        check_unpacked(max(8 * cells, sum(group.total_byte_size for group in groups)), packed)
        # Repeated text stays coded until its size is known.
        texts = [c.path for c in file.schema if c.physical_type == "BYTE_ARRAY"]
        file = parquet.ParquetFile(io.BytesIO(raw), read_dictionary=texts)
        table = file.read(use_threads=False).flatten()
        columns, size = [], 0
        for name, column in zip(table.column_names, table.columns, strict=True):
            if hasattr(column.type, "index_type"):
                for chunk in column.chunks:
                    longest = max((len(str(v)) for v in chunk.dictionary.to_pylist()), default=0)
                    check_unpacked(size := size + longest * len(chunk), packed)
                column = column.cast(column.type.value_type)
            values = column.to_numpy()
            name = "" if name.startswith("__index_level_") else name
            if len(values) and isinstance(values[0], np.ndarray):
                if len({np.shape(vector) for vector in values}) > 1:
                    raise InputError(f"The lists in {quoted(name)} differ in length. Pad them.")
                columns += [(f"{name}_{k}", part) for k, part in enumerate(np.stack(values).T)]
            else:
                columns.append((name, values))
    return columns


def _library(module: str, form: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{form} files need {module.partition('.')[0]}, which is not installed. "
            f"Run: pip install 'sanode[{extra}]'"
        ) from None
