"""`sanode plot`."""

import warnings
from typing import Annotated, Any

import sanode
from sanode.cli import options, values
from sanode.cli.options import given, option
from sanode.cli.terminal import Result
from sanode.errors import InputError, SanodeWarning


def plot(
    model_file: options.ModelFile,
    output: Annotated[str, option("FILE", "A .png, .pdf or .svg file.", "-o", "--output")],
    files: Annotated[
        list[str] | None,
        options.argument("DATA", "Tables to judge by. By default, the model's own samples."),
    ] = None,
    certificate: Annotated[
        str | None, option("FILE", "Show what `sanode certify -o FILE` proved.", "--certificate")
    ] = None,
    time: options.Time = None,
    columns: options.Columns = None,
    run: options.Run = None,
    dt: options.Dt = None,
    decimal: options.Decimal = None,
    day_first: options.DayFirst = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
    layout: options.Layout = None,
    time_format: options.TimeFormat = None,
) -> Result:
    """Draw a page on whether to trust a model.

    The model's columns are found in DATA by their names, unless you give --columns.
    """
    from sanode.plots.style import check_figure_path

    values.check_output(output, [model_file, *(files or []), certificate or ""])
    check_figure_path(output)
    reading = given(time=time, columns=values.column_list(columns), run=run, dt=dt)
    reading |= given(decimal=decimal, day_first=day_first, encoding=encoding, sheet=sheet)
    reading |= given(layout=layout, time_format=time_format)
    if reading and not files:
        raise InputError("There is no table for these options to describe. Give DATA too.")
    proof = None if certificate is None else sanode.Certificate.load(certificate)
    model = sanode.load(model_file)
    data = _read_for(model, files, reading) if files else None
    sanode.plots.save_figure(sanode.plots.page(model, data, certificate=proof), output)
    return Result(f"Wrote {output}.", {"output": output})


def _read_for(model: Any, files: list[str], reading: dict[str, Any]) -> Any:
    from sanode.data.phrases import listed, quoted

    data = sanode.read(files, **reading)
    if "columns" in reading or data.names == model.names:
        return data
    if set(model.names) <= set(data.names):
        order = [data.names.index(name) for name in model.names]
        x = [run[:, order] for run in data.x]
        return sanode.Trajectories(data.t, x, model.names, time_name=data.time_name)
    theirs, ours = (listed(map(quoted, owner.names)) for owner in (data, model))
    if data.dim != len(model.names):
        raise InputError(
            f"The table has the columns {theirs}, and the model {ours}. Choose with --columns."
        )
    message = f"The table's columns {theirs} were taken as the model's {ours}, in that order."
    warnings.warn(message, SanodeWarning, stacklevel=1)
    return data
