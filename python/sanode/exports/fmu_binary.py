"""Compiling an FMU for this machine. Without the means, it goes out as source alone."""

import os
import platform
import shlex
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

from sanode.errors import SanodeWarning

_COMPILERS = ("cc", "gcc", "clang")
# ISO mode keeps gcc from fusing a product with a sum, so that machines round alike.
_FLAGS = ("-std=c99", "-O2", "-shared", "-fPIC", "-fvisibility=hidden", "-DSANODE_SHARED_LIBRARY")
_GET_A_COMPILER = "Install gcc or clang with the C library's headers, or name a compiler in CC"


class _NoBinary(Exception):
    """The cause, and the cure."""


def binaries(sources: dict[str, str], main: str, name: str) -> dict[str, bytes]:
    """The library by its path in the FMU; or a warning, and nothing."""
    try:
        return _compiled(sources, main, name)
    except _NoBinary as reason:
        warnings.warn(
            f"The FMU holds its source but no binary, so only a tool that compiles it can run it. "
            f"{reason}, and export again.",
            SanodeWarning,
            stacklevel=4,
        )
        return {}


def _compiled(sources: dict[str, str], main: str, name: str) -> dict[str, bytes]:
    try:
        import fmpy
    except ImportError:
        raise _NoBinary(
            "The standard's headers come with FMPy, which is not installed. "
            "Run pip install 'sanode[fmu]'"
        ) from None
    compiler, headers = _compiler(), Path(fmpy.__file__).parent / "c-code"
    library = name + fmpy.sharedLibraryExtension
    with tempfile.TemporaryDirectory() as scratch:
        for file, text in sources.items():
            Path(scratch, file).write_text(text, encoding="utf-8")
        command = [*compiler, *_FLAGS, f"-I{headers}", main, "-o", library, "-lm"]
        try:
            done = subprocess.run(
                command, cwd=scratch, capture_output=True, text=True, errors="replace"
            )
        except OSError as error:
            raise _NoBinary(f"{compiler[0]} did not start: {error}. {_GET_A_COMPILER}") from None
        if done.returncode or not Path(scratch, library).is_file():
            said = " ".join(done.stderr.split())[:300] or "it gave no reason"
            raise _NoBinary(f"{compiler[0]} failed: {said}. {_GET_A_COMPILER}")
        binary = Path(scratch, library).read_bytes()
    return {f"binaries/{folder}/{library}": binary for folder in _folders(fmpy.platform)}


def _folders(x86_name: str) -> list[str]:
    """FMI 2.0.5 keeps names such as "linux64" for x86, and uses FMI 3's names for ARM.

    FMPy, up to 0.3.32 at least, looks only under the x86 name, even on ARM. So it gets a copy.
    """
    if platform.machine().lower() not in ("aarch64", "arm64"):
        return [x86_name]
    return [f"aarch64-{platform.system().lower()}", x86_name]


def _compiler() -> list[str]:
    chosen = os.environ.get("CC", "").strip()
    try:
        words = [chosen] if shutil.which(chosen) else shlex.split(chosen)
    except ValueError:
        words = [chosen]
    for program, *options in [words] if words else [[program] for program in _COMPILERS]:
        if found := shutil.which(program):
            return [os.path.abspath(found), *options]
    cause = f"CC is {chosen!r}, which was not found" if words else "No C compiler was found"
    raise _NoBinary(f"{cause}. {_GET_A_COMPILER}")
