"""Where a table comes from, and which reader its first bytes call for."""

import io
import os
import sys
import zipfile
import zlib
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from sanode.checks import without_tensors
from sanode.errors import InputError, suggestion
from sanode.limits import MAX_FILE_BYTES
from sanode.tables.array_files import read_array, read_frame, read_npy, read_npz
from sanode.tables.decoding import check_is_text, decode
from sanode.tables.delimited import read_delimited
from sanode.tables.table import Table
from sanode.tables.workbook import read_workbook

_ZIP, _NPY = b"PK\x03\x04", b"\x93NUMPY"
_BLOCK = 2**20
# Tables shrink some tenfold. A large archive that shrinks far more is made to fill the memory.
_HARMLESS_BYTES, _MOST_COMPRESSION = 2**25, 100


def load_table(
    source: Any, *, decimal: str | None, encoding: str | None, sheet: str | int | None
) -> Table:
    if hasattr(source, "columns"):
        return read_frame(source, decimal)
    source = without_tensors(source)
    if isinstance(source, np.ndarray):
        return read_array(np.ma.filled(source, np.nan), decimal)
    raw = _bytes_of(source, encoding)
    if raw.startswith(_NPY):
        return read_npy(raw, decimal)
    if raw.startswith(_ZIP):
        return _read_archive(raw, decimal, sheet)
    text, notes = decode(raw, None if isinstance(source, io.StringIO) else encoding)
    del raw
    table = read_delimited(text, decimal)
    table.notes[:0] = notes
    return table


def _bytes_of(source: Any, encoding: str | None) -> bytes:
    if isinstance(source, str) and source == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("Nothing is piped in. Name a file, or pipe a table to '-'.")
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
        _check_size(path.stat().st_size)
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
    blocks = [stream.read(_BLOCK)]
    if not (encoding or blocks[0].startswith((_ZIP, _NPY))):
        check_is_text(blocks[0][:4096])
    size = len(blocks[0])
    while block := stream.read(_BLOCK):
        _check_size(size := size + len(block))
        blocks.append(block)
    return b"".join(blocks)


def _check_size(size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"It holds more than the limit of {MAX_FILE_BYTES} bytes. Thin it out or split it."
        )


def _read_archive(raw: bytes, decimal: str | None, sheet: str | int | None) -> Table:
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            # zipfile never gives more of a member than the size that is declared here.
            size = sum(member.file_size for member in archive.infolist())
            _check_size(size)
            if size > max(_HARMLESS_BYTES, _MOST_COMPRESSION * len(raw)):
                raise InputError(
                    f"Its {len(raw)} bytes would unpack to {size}, over {_MOST_COMPRESSION} times "
                    "as many. If the data are real, save them without compression."
                )
            if any(m.compress_type > zipfile.ZIP_DEFLATED for m in archive.infolist()):
                raise InputError("It is compressed in an unusual way. Save it again.")
            names = archive.namelist()
            if "[Content_Types].xml" in names:
                return read_workbook(raw, sheet, decimal)
            if names and all(name.endswith(".npy") for name in names):
                return read_npz(archive, decimal)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"The file is damaged or cut short ({error}). Copy it again.") from None
    raise InputError("This archive is neither .xlsx nor .npz. Unpack it, or save it as CSV.")
