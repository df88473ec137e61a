"""The arrays in HDF5 files, which include NetCDF-4 and MATLAB 7.3."""

import io
import math
import posixpath
from typing import Any

import numpy as np

from sanode.data.phrases import quoted
from sanode.errors import InputError
from sanode.tables.formats.guards import blaming_the_file, check_count, check_unpacked, library

# What NetCDF stores for a masked value, unless the variable names another.
_NETCDF_FILLS = {"i2": -32767, "u2": 65535, "i4": -(2**31) + 1, "u4": 2**32 - 1, "i8": -(2**63) + 2}
_NETCDF_FILLS |= dict.fromkeys(["f4", "f8"], 15 * 2**119)


def is_hdf5(start: bytes) -> bool:
    """A program may put a header of its own before the mark, as MATLAB does."""
    return any(start.startswith(b"\x89HDF\r\n\x1a\n", at) for at in (0, 512, 1024, 2048))


def hdf5_arrays(raw: bytes, packed: int) -> dict[str, np.ndarray]:
    """Datasets and scalar attributes, by their paths. Links to one dataset give one object."""
    h5py = library("h5py", "HDF5 and MATLAB 7.3", "hdf5")
    arrays: dict[str, np.ndarray] = {}
    paths: dict[Any, str] = {}
    links: dict[str, str] = {}
    size = 0

    def take(path: str, node: Any) -> None:
        nonlocal size
        if paths.setdefault(node.id, path) != path:
            links[path] = paths[node.id]
            return
        check_count(len(arrays))
        for name in node.attrs:
            stored = node.attrs.get_id(name)
            if stored.dtype.kind in "fiu" and stored.shape in ((), (1,)) and "MATLAB" not in name:
                arrays[f"{path}/@{name}".lstrip("/")] = np.asarray(node.attrs[name]).reshape(())
        for name in sorted(node) if isinstance(node, h5py.Group) else ():
            # A link is only looked up among what was read, so no other file is ever opened.
            link, member = node.get(name, getlink=True), posixpath.join(path, name)
            if isinstance(link, h5py.SoftLink):
                links[member] = posixpath.normpath(posixpath.join(path, link.path)).lstrip("/")
            elif isinstance(link, h5py.HardLink) and not member.startswith("#"):
                take(member, node[name])
        if not isinstance(node, h5py.Dataset) or node.shape is None:
            return
        if node.external or node.is_virtual:
            raise InputError(f"{quoted(path)} is kept in another file. Save the data in this one.")
        check_unpacked(size := size + math.prod(node.shape) * node.dtype.itemsize, packed)
        kind = node.attrs.get("MATLAB_class")
        if h5py.check_ref_dtype(node.dtype) and (kind or "MATLAB_class" in node.parent.attrs):
            # A cell array, or a field of an array of structures, refers to its members.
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
        elif not node.dtype.hasobject and "not a netCDF var" not in str(node.attrs.get("NAME")):
            array = _decoded(np.asarray(node[()]), node)
            arrays[path] = array if kind is None else array.T.squeeze()

    with blaming_the_file(), h5py.File(io.BytesIO(raw), "r") as file:
        take("", file)
    return arrays | {path: arrays[target] for path, target in links.items() if target in arrays}


def _decoded(array: np.ndarray, node: Any) -> np.ndarray:
    """Stored numbers, with the missing values and the scaling that NetCDF's conventions define."""
    attributes, fill = node.attrs, _NETCDF_FILLS.get(array.dtype.str[1:])
    if array.dtype.kind not in "fiu":
        return array
    # In other files, such an integer may be a measurement.
    netcdf = array.dtype.kind == "f" or node.fillvalue == fill or "_NCProperties" in node.file.attrs
    default = [float(fill)] if fill and netcdf else []
    gaps = np.isin(array, attributes.get("_FillValue", default))
    if (gaps := gaps | np.isin(array, attributes.get("missing_value", []))).any():
        array = np.where(gaps, np.nan, array)
    if "scale_factor" in attributes or "add_offset" in attributes:
        scale, offset = attributes.get("scale_factor", 1), attributes.get("add_offset", 0)
        array = array.astype(np.float64) * np.ravel(scale)[0] + np.ravel(offset)[0]
    return array
