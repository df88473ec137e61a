"""The options that describe a table, and reading one for a model that exists."""

import warnings
from typing import Annotated, Any

from sanode.cli.arguments import options, parsing
from sanode.cli.arguments.options import option
from sanode.errors import InputError, SanodeWarning

# The keyword arguments of `sanode.read` that the user gave.
Reading = dict[str, Any]


_OPTIONS = {
    "time": Annotated[
        str | None, option("C", "The column of time, by name or by index from 0.", "--time")
    ],
    "columns": Annotated[
        list[str] | None, option("C,C", "The columns of the states.", "--columns")
    ],
    "inputs": Annotated[
        list[str] | None, option("C,C", "The columns of inputs and parameters.", "--inputs")
    ],
    "run": Annotated[str | None, option("C", "The column of run labels.", "--run")],
    "dt": Annotated[
        float | None, option("H", "The step between rows, if no column is time.", "--dt")
    ],
    "decimal": Annotated[
        str | None, option(".|,", "The decimal mark, if it is ambiguous.", "--decimal")
    ],
    "day_first": Annotated[
        bool | None, option(None, "How to read 01/02/2024.", "--day-first/--month-first")
    ],
    "encoding": Annotated[
        str | None, option("NAME", "The text encoding, such as cp1252.", "--encoding")
    ],
    "sheet": Annotated[str | None, option("NAME", "The sheet, array or group to read.", "--sheet")],
    "layout": Annotated[
        str | None,
        option("NAME", "The shape: wide, long, transposed, runs or channels.", "--layout"),
    ],
    "time_format": Annotated[
        str | None,
        option("FORMAT", "A strptime format, such as %H%M%S, or number.", "--time-format"),
    ],
}
reads_tables = options.gathered(
    "reading", _OPTIONS, columns=parsing.column_list, inputs=parsing.column_list
)


def read_for(model: Any, files: list[str], reading: Reading) -> Any:
    """The model's columns and inputs are found by their names, unless `reading` gives others."""
    from sanode.data.phrases import listed, quoted
    from sanode.tables.reading import read_columns

    named = {"inputs": model.input_names} if model.input_names else {}
    data = read_columns(files, model.names, **named | reading)
    if "columns" in reading or data.names == model.names:
        return data
    theirs, ours = (listed(map(quoted, owner.names)) for owner in (data, model))
    if data.dim != len(model.names):
        raise InputError(
            f"The table has the columns {theirs}, and the model {ours}. Choose with --columns."
        )
    message = f"The table's columns {theirs} were taken as the model's {ours}, in that order."
    warnings.warn(message, SanodeWarning, stacklevel=1)
    return data
