"""Guards against files that are too large or damaged, or whose library is missing."""

import bz2
import gzip
import importlib
import io
import lzma
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from sanode.data.phrases import quoted
from sanode.errors import InputError
from sanode.tables.table import check_size

OPENERS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
BLOCK = 2**20
# Tables shrink some tenfold. A large archive that shrinks far more is made to fill the memory.
_HARMLESS_BYTES, _MOST_COMPRESSION = 2**25, 100
_MOST_ARRAYS = 2**15


def check_count(arrays: int) -> None:
    if arrays > _MOST_ARRAYS:
        raise InputError(f"It has over {_MOST_ARRAYS:,} arrays. Save the columns as one matrix.")


def check_unpacked(size: int, packed: int) -> None:
    check_size(size)
    if size > max(_HARMLESS_BYTES, _MOST_COMPRESSION * packed):
        raise InputError(
            f"Its {packed} bytes would unpack to over {_MOST_COMPRESSION} times as many. "
            "If the data are real, save them without compression."
        )


def unpacked(raw: bytes) -> bytes:
    """The content of a file that starts as one of `OPENERS`."""
    opener = next(opener for magic, opener in OPENERS.items() if raw.startswith(magic))
    blocks, size = [], 0
    with blaming_the_file(), opener(io.BytesIO(raw)) as stream:
        while block := stream.read(BLOCK):
            check_unpacked(size := size + len(block), len(raw))
            blocks.append(block)
    return b"".join(blocks)


@contextmanager
def blaming_the_file() -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # The libraries have no one exception for a damaged file.
        message = f"The file is damaged or cut short ({quoted(error)}). Copy or save it again."
        raise InputError(message) from None


def library(module: str, form: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{form} files need {module.partition('.')[0]}, which is not installed. "
            f"Run: pip install 'sanode[{extra}]'"
        ) from None
