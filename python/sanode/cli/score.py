"""`sanode score`."""

from typing import Annotated

import sanode
from sanode.cli.arguments import options
from sanode.cli.arguments.table_options import Reading, read_for, reads_tables
from sanode.cli.terminal import Result


@reads_tables
def score(
    reading: Reading,
    model_file: options.ModelFile,
    files: Annotated[list[str], options.argument("DATA", "Tables that the fit has not seen.")],
    lead_in: Annotated[
        int | None,
        options.option("N", "The rows of each run that its first forecast may use.", "--lead-in"),
    ] = None,
) -> Result:
    """Forecast along tables of samples, and measure the error by lead time.

    The model's columns and inputs are found in DATA by their names, unless you give --columns or
    --inputs.
    """
    model = sanode.load(model_file)
    found = model.score(read_for(model, files, reading), lead_in=lead_in)
    return Result(str(found), found.to_dict())
