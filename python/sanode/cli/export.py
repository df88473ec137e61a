"""`sanode export`."""

from pathlib import Path
from typing import Annotated

import sanode
from sanode.cli.arguments import options
from sanode.cli.arguments.output_paths import check_output
from sanode.cli.terminal import Result


def export(
    model_file: options.ModelFile,
    output: Annotated[str, options.output("FILE", "A .py, .c, .fmu or .casadi file.")],
    precision: Annotated[
        str,
        options.option("NAME", "double, or single for C that computes in float.", "--precision"),
    ] = "double",
) -> Result:
    """Write a model in a form that runs without sanode.

    The ending chooses the form: Python with NumPy, C99 with a header, an FMU, or CasADi.
    """
    check_output(output, [model_file])
    written = sanode.export(sanode.load(model_file), Path(output), precision=precision)
    files = [str(file) for file in written]
    return Result(f"Wrote {' and '.join(files)}.", {"output": output, "files": files})
