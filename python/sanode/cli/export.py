"""`sanode export`."""

from pathlib import Path
from typing import Annotated

import sanode
from sanode.cli import options, values
from sanode.cli.options import option
from sanode.cli.terminal import Result


def export(
    model_file: options.ModelFile,
    output: Annotated[str, option("FILE", "A .py, .c, .fmu or .casadi file.", "-o", "--output")],
) -> Result:
    """Write a model in a form that runs without sanode.

    The ending chooses the form: Python with NumPy, C99 with a header, an FMU, or CasADi.
    """
    values.check_output(output, [model_file])
    files = [str(file) for file in sanode.export(sanode.load(model_file), Path(output))]
    return Result(f"Wrote {' and '.join(files)}.", {"output": output, "files": files})
