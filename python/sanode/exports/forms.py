"""`export`: choosing the form by the file's ending, and writing it whole."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from sanode import checks
from sanode.data.phrases import listed, quoted
from sanode.errors import InputError
from sanode.exports.about import about
from sanode.exports.c_source import c_files
from sanode.exports.casadi_function import casadi_files
from sanode.exports.description import describe
from sanode.exports.fmu import fmu_files
from sanode.exports.lift import ABOUT_THE_LIFT, lift_file
from sanode.exports.numpy_module import python_files
from sanode.files import PathLike, atomic_path, check_writable
from sanode.models.model import Model
from sanode.models.reduced import ReducedModel

_WRITERS: dict[str, Callable[..., dict[Path, bytes]]] = {
    ".py": python_files,
    ".c": c_files,
    ".fmu": fmu_files,
    ".casadi": casadi_files,
}


def export(model: Model, path: PathLike, *, precision: str = "double") -> list[Path]:
    """Write the model in a form that runs without sanode, and return the files written.

    The ending chooses the form. ".py" is a module that needs only NumPy, ".c" is C99 with a header
    beside it, ".fmu" is FMI 2.0 for model exchange and co-simulation, and ".casadi" is a saved
    `casadi.Function` f(t, x, u). Each states its names, training ranges and held-out error.
    The outputs of a `ReducedModel` are its components, and a ".lift.npz" file gives its columns.
    With `precision="single"`, C computes in `float`.
    """
    if not isinstance(model, Model):
        raise InputError(
            f"export takes a trained model first, not a {type(model).__name__}. "
            "Give one from sanode.fit or sanode.load."
        )
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"The path is a {type(path).__name__}. Give the name of a file to write.")
    writer = _WRITERS.get(Path(path).suffix.lower())
    if writer is None:
        raise InputError(
            f"The ending of {quoted(Path(path).name)} names no form of export. "
            f"End it with one of {listed(_WRITERS)}."
        )
    if checks.one_of("precision", precision, ("double", "single")) == "single":
        if writer is not c_files:
            raise InputError("Only C has single precision. End the name with .c, or leave it out.")
        writer = partial(c_files, single=True)
    target, files, more = check_writable(path), {}, []
    if isinstance(model, ReducedModel):
        files, more = lift_file(model, target), ABOUT_THE_LIFT
        model = model.latent
    description = describe(model)
    files = writer(description, about(description, model.report) + more, target) | files
    # No file takes its place until all have been written.
    with ExitStack() as drafts:
        for file, data in files.items():
            drafts.enter_context(atomic_path(file)).write_bytes(data)
    return list(files)
