"""The options that describe a table, and reading one for a model that exists."""

import functools
import inspect
import warnings
from collections.abc import Callable
from typing import Any

import sanode
from sanode.cli import options, values
from sanode.cli.terminal import Result
from sanode.errors import InputError, SanodeWarning

# The keyword arguments of `sanode.read` that the user gave.
Reading = dict[str, Any]

_OPTIONS = {
    "time": options.Time,
    "columns": options.Columns,
    "inputs": options.InputColumns,
    "run": options.Run,
    "dt": options.Dt,
    "decimal": options.Decimal,
    "day_first": options.DayFirst,
    "encoding": options.Encoding,
    "sheet": options.Sheet,
    "layout": options.Layout,
    "time_format": options.TimeFormat,
}


def reads_tables(command: Callable[..., Result]) -> Callable[..., Result]:
    """Give a command those of the options that it lacks, as its one argument `reading`."""
    own = dict(inspect.signature(command).parameters)
    del own["reading"]
    added = {name: kind for name, kind in _OPTIONS.items() if name not in own}

    @functools.wraps(command)
    def with_options(**arguments: Any) -> Result:
        reading = options.given(**{name: arguments.pop(name) for name in added})
        for name in reading.keys() & {"columns", "inputs"}:
            reading[name] = values.column_list(reading[name])
        return command(reading=reading, **arguments)

    keyword = inspect.Parameter.KEYWORD_ONLY
    more = [inspect.Parameter(n, keyword, default=None, annotation=a) for n, a in added.items()]
    with_options.__signature__ = inspect.Signature([*own.values(), *more])  # type: ignore[attr-defined]
    with_options.__annotations__ = {p.name: p.annotation for p in (*own.values(), *more)}
    return with_options


def read_for(model: Any, files: list[str], reading: Reading, with_inputs: bool = True) -> Any:
    """The model's columns and inputs are found by their names, unless `reading` gives others."""
    from sanode.data.phrases import listed, quoted

    named = {"inputs": model.input_names} if with_inputs and model.input_names else {}
    data = sanode.read(files, **named | reading)
    if "columns" in reading or data.names == model.names:
        return data
    if set(model.names) <= set(data.names):
        return data._with_columns(model.names)
    theirs, ours = (listed(map(quoted, owner.names)) for owner in (data, model))
    if data.dim != len(model.names):
        raise InputError(
            f"The table has the columns {theirs}, and the model {ours}. Choose with --columns."
        )
    message = f"The table's columns {theirs} were taken as the model's {ours}, in that order."
    warnings.warn(message, SanodeWarning, stacklevel=1)
    return data
