"""The model as a Python module that needs only NumPy."""

from pathlib import Path

from sanode.exports.description import Description
from sanode.exports.rendering import rendered


def python_files(model: Description, about: list[str], path: Path) -> dict[Path, bytes]:
    return {path: rendered("model.py", model=model, about=about).encode()}
