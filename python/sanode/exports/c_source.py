"""The model in C99: a source file and its header."""

import re
from pathlib import Path

from sanode.data.phrases import quoted
from sanode.errors import InputError
from sanode.exports.description import Description
from sanode.exports.rendering import rendered
from sanode.exports.single_precision import in_single_precision
from sanode.exports.source_code import c_statements

_FIRST_LINE = "/* Written by sanode. Exporting again replaces this file. */"


def identifier(path: Path) -> str:
    """The file's name, as the start of names in C."""
    name = re.sub(r"[^A-Za-z0-9]+", "_", path.stem).strip("_")
    return name if name[:1].isalpha() else f"model_{name}".rstrip("_")


def c_sources(
    model: Description, about: list[str], name: str, header: str, single: bool = False
) -> tuple[str, str]:
    """The source, which includes the file called `header`, and that header."""
    values = {"model": model, "about": about, "name": name, "NAME": name.upper(), "header": header}
    source, declarations = (
        rendered(file, statements=c_statements, single=single, **values)
        for file in ("model.c", "model.h")
    )
    if single:
        source, declarations = map(in_single_precision, (source, declarations))
    return f"{_FIRST_LINE}\n{source}", f"{_FIRST_LINE}\n{declarations}"


def c_files(
    model: Description, about: list[str], path: Path, single: bool = False
) -> dict[Path, bytes]:
    header = path.with_suffix(".h")
    if not header.name.isprintable() or re.search(r"""["'\\]|\?\?""", header.name):
        raise InputError(
            f"C cannot include a header called {quoted(header.name)}. Choose a name without "
            "quotes, backslashes, question marks or control characters."
        )
    # The user named only the source, so a header of their own must not be lost to it.
    if header.is_file() and not _is_exported(header):
        raise InputError(
            f"The header would replace {header}, which sanode did not write. Move that file, or "
            "choose another name."
        )
    source, declarations = c_sources(model, about, identifier(path), header.name, single)
    return {path: source.encode(), header: declarations.encode()}


def _is_exported(header: Path) -> bool:
    try:
        return header.read_bytes().startswith(_FIRST_LINE.encode())
    except OSError:
        return False
