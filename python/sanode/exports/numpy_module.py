"""The model as a Python module that needs only NumPy."""

from pathlib import Path

from sanode.exports.description import Description
from sanode.exports.rendering import rendered
from sanode.exports.source_code import python_statements


def python_files(model: Description, about: list[str], path: Path) -> dict[Path, bytes]:
    text = rendered("model.py", model=model, about=about, statements=python_statements)
    return {path: text.encode()}
