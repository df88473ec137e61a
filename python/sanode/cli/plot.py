"""`sanode plot`."""

from typing import Annotated

import sanode
from sanode.cli.arguments import options
from sanode.cli.arguments.options import option
from sanode.cli.arguments.output_paths import check_output
from sanode.cli.arguments.table_options import Reading, read_for, reads_tables
from sanode.cli.terminal import Result
from sanode.errors import InputError


@reads_tables
def plot(
    reading: Reading,
    model_file: options.ModelFile,
    output: Annotated[str, options.output("FILE", "A .png, .pdf or .svg file.")],
    files: Annotated[
        list[str] | None,
        options.argument("DATA", "Tables to judge by. By default, the model's own samples."),
    ] = None,
    certificate: Annotated[
        str | None, option("FILE", "Show what `sanode certify -o FILE` proved.", "--certificate")
    ] = None,
) -> Result:
    """Draw a page on whether to trust a model.

    The model's columns are found in DATA by their names, unless you give --columns.
    """
    from sanode.plots.style import check_figure_path

    check_output(output, [model_file, *(files or []), certificate or ""])
    check_figure_path(output)
    if reading and not files:
        raise InputError("There is no table for these options to describe. Give DATA too.")
    proof = None if certificate is None else sanode.Certificate.load(certificate)
    model = sanode.load(model_file)
    data = read_for(model, files, reading) if files else None
    sanode.plots.save_figure(sanode.plots.page(model, data, certificate=proof), output)
    return Result(f"Wrote {output}.", {"output": output})
