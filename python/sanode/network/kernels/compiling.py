"""How the kernels are compiled and cached."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

# No fast-math: the vectors are explicit, so NaN and infinities keep their meaning.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
_PART = {**_OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_INLINED = {**_PART, "forceinline": True}


@cache
def _edition(folder: Path) -> str:
    """numba checks only a kernel's own file against its cache, and not the files that it calls."""
    paths = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:8]


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the machine code on disk where a folder is writable."""
    function.__qualname__ += f"_{_edition(Path(inspect.getfile(function)).parent)}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A part of a kernel. It cannot be called from Python."""
    return numba.njit(**_INLINED)(function)


def borrowing(function: Callable[..., Any]) -> Any:
    """An `inlined` part that makes no array, and so need not count references to those it gets."""
    options: dict[str, Any] = {**_INLINED, "_nrt": False}
    return numba.njit(**options)(function)


def called(function: Callable[..., Any]) -> Any:
    """As `borrowing`, for a large part with several callers, which is compiled only once."""
    options: dict[str, Any] = {**_PART, "_nrt": False}
    return numba.njit(**options)(function)
