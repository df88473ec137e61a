"""Where a table comes from, and which reader its first bytes call for."""

import io
import os
import sys
import zipfile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from sanode.checks import without_tensors
from sanode.errors import InputError, suggestion
from sanode.tables.formats import array_tables, frames, hdf5, matlab
from sanode.tables.formats.decoding import check_is_text, decode
from sanode.tables.formats.delimited import read_delimited
from sanode.tables.formats.guards import BLOCK, OPENERS, blaming_the_file, check_unpacked, unpacked
from sanode.tables.table import Request, Table, check_size

_ZIP, _NPY, _PARQUET = b"PK\x03\x04", b"\x93NUMPY", b"PAR1\x15"


def load_tables(source: Any, request: Request) -> list[Table]:
    """The table in `source`, or its tables if its parts have times and names of their own."""
    if hasattr(source, "column_names") and hasattr(source, "schema"):
        return [frames.read_arrow(source, request)]
    if hasattr(source, "columns"):
        turn = request.layout == "transposed" and hasattr(source, "T")
        return [frames.read_frame(source.T if turn else source, request)]
    source = without_tensors(source)
    if isinstance(source, np.ndarray):
        return [array_tables.read_array(np.ma.filled(source, np.nan), request)]
    raw = _bytes_of(source, request.encoding)
    packed = len(raw)
    if raw.startswith(tuple(OPENERS)):
        raw = unpacked(raw)
    if raw.startswith(_ZIP):
        found = _read_archive(raw, packed, request)
        if isinstance(found, list):
            return found
        raw = found
    if raw.startswith(_NPY):
        return [array_tables.read_array(array_tables.load_npy(raw), request)]
    if raw.startswith(_PARQUET):
        return [frames.read_arrow(frames.parquet_table(raw, packed), request)]
    if hdf5.is_hdf5(raw):
        return array_tables.read_arrays(hdf5.hdf5_arrays(raw, packed), request)
    if matlab.is_matlab(raw):
        return array_tables.read_arrays(matlab.matlab_arrays(raw, packed), request)
    if not request.encoding:
        check_is_text(raw[:4096])
    text, notes = decode(raw, None if isinstance(source, io.StringIO) else request.encoding)
    del raw
    tables = read_delimited(text, request)
    tables[0].notes[:0] = notes
    return tables


def _bytes_of(source: Any, encoding: str | None) -> bytes:
    if isinstance(source, str) and source == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("Standard input is empty. Name a file, or pipe a table to '-'.")
        source = sys.stdin
    if isinstance(source, io.StringIO):
        return source.read().encode(errors="replace")
    if hasattr(source, "read"):
        return _drain(getattr(source, "buffer", source), encoding)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"Cannot read a {type(source).__name__}. Give a path, a DataFrame, or a list of them."
        )
    path = Path(source)
    try:
        check_size(path.stat().st_size)
        with path.open("rb") as file:
            return _drain(file, encoding)
    except FileNotFoundError:
        nearby = os.listdir(path.parent) if os.access(path.parent, os.R_OK) else []
        raise InputError(f"There is no such file.{suggestion(path.name, nearby[:5000])}") from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read it: {reason}. Name a readable file.") from None


def _drain(stream: BinaryIO, encoding: str | None) -> bytes:
    blocks = [stream.read(BLOCK)]
    start = blocks[0][:4096]
    marked = start.startswith((_ZIP, _NPY, _PARQUET, *OPENERS))
    if not (encoding or marked or hdf5.is_hdf5(start) or matlab.is_matlab(start)):
        check_is_text(start)
    size = len(blocks[0])
    while block := stream.read(BLOCK):
        check_size(size := size + len(block))
        blocks.append(block)
    return b"".join(blocks)


def _read_archive(raw: bytes, packed: int, request: Request) -> list[Table] | bytes:
    """The tables of a workbook or of NumPy's archive, or else the archive's one file."""
    with blaming_the_file(), zipfile.ZipFile(io.BytesIO(raw)) as archive:
        members, names = archive.infolist(), archive.namelist()
        # zipfile never gives more of a member than the size that is declared here.
        check_unpacked(sum(member.file_size for member in members), packed)
        if any(member.compress_type > zipfile.ZIP_DEFLATED for member in members):
            raise InputError("Its compression method is not supported. Save it again.")
        if "[Content_Types].xml" in names:
            from sanode.tables.formats.workbook import read_workbook  # openpyxl is slow to load

            return read_workbook(raw, request)
        if names and all(name.endswith(".npy") for name in names):
            return array_tables.read_npz(archive, request)
        files = [m for m in members if m.file_size and "__MACOSX" not in m.filename]
        if len(files) == 1:
            with archive.open(files[0]) as file:
                return file.read(files[0].file_size)
    raise InputError("This archive is not .xlsx, .npz or one file. Unpack it, or save it as CSV.")
