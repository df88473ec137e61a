"""`sanode fit`."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

import sanode
from sanode.cli import options, values
from sanode.cli.options import given, option
from sanode.cli.table_options import Reading, reads_tables
from sanode.cli.terminal import Result, Status
from sanode.errors import InputError


@reads_tables
def fit(
    context: typer.Context,
    reading: Reading,
    files: Annotated[
        list[str], options.argument("DATA", "Tables, or - for standard input. Each adds runs.")
    ],
    output: Annotated[
        str | None,
        option("MODEL", "The model file. By default, the table's name here.", "-o", "--output"),
    ] = None,
    strategy: Annotated[
        str,
        option("auto|field|floquet|mpc", "By default it is chosen from the data.", "--strategy"),
    ] = "auto",
    tolerance: Annotated[
        float | None, option("E", "The largest error, in the data's units.", "--tolerance")
    ] = None,
    time_limit: Annotated[
        float | None, option("S", "Seconds, after which the best so far is kept.", "--time-limit")
    ] = None,
    seed: Annotated[int | None, option("N", "The random seed. By default 0.", "--seed")] = None,
    width: Annotated[int | None, option("N", "Units for each state.", "--width")] = None,
    activation: Annotated[
        str | None, option("tanh|sigmoid|relu", "ReLU rules out proofs.", "--activation")
    ] = None,
    recipe: Annotated[
        str | None, option("tuned|paper", "How to train. By default tuned.", "--recipe")
    ] = None,
    hidden: Annotated[
        int | None, option("N", "field: states beyond the columns.", "--hidden")
    ] = None,
    between: Annotated[
        str | None, option("linear|hold", "field: inputs between their samples.", "--between")
    ] = None,
    dead_time: Annotated[
        list[float] | None,
        option("T", "field: how late inputs act. Once, or for each.", "--dead-time"),
    ] = None,
    time_encoding: Annotated[
        str | None,
        option(
            "autonomous|periodic|linear",
            "floquet: periodic suits a forced system.",
            "--time-encoding",
        ),
    ] = None,
    period: Annotated[
        float | None, option("T", "floquet: the period, if you know it.", "--period")
    ] = None,
    rho: Annotated[
        float | None, option("R", "floquet: force the spectral radius below this.", "--rho")
    ] = None,
    horizon: Annotated[
        float | None, option("T", "mpc: how far ahead a window is trained.", "--horizon")
    ] = None,
    min_window: Annotated[
        int | None, option("N", "mpc: the fewest sampling steps in a window.", "--min-window")
    ] = None,
    max_windows: Annotated[
        int | None, option("N", "mpc: the cap on windows. By default 1000.", "--max-windows")
    ] = None,
    validation: Annotated[
        list[str] | None,
        option("DATA", "field, mpc: runs to judge by. Repeatable.", "--validation"),
    ] = None,
    stop_on_validation: Annotated[
        bool, typer.Option("--stop-on-validation", help="mpc: their error ends windows too.")
    ] = False,
) -> Result:
    """Learn a model from tables of samples.

    Data that repeat get a stable cycle (floquet), dynamics that change with time a chain of windows
    (mpc), and all others one field. A part of the data is kept back to test forecasts on. A fit
    that fails, or that Ctrl-C stops, still saves its best model.
    """
    from sanode.checks import one_of

    output = _default_output(files[0]) if output is None else output
    values.check_output(output, [*files, *(validation or [])])
    if [*files, *(validation or [])].count("-") > 1:
        raise InputError("Standard input can be read only once. Give - once.")
    one_of("--strategy", strategy, ("auto", "field", "floquet", "mpc"))
    if time_encoding is not None:
        one_of("--time-encoding", time_encoding, ("autonomous", "periodic", "linear"))

    data = sanode.read(files, **reading)
    context.obj.say(data)

    settings = given(tolerance=tolerance, seed=seed, width=width, activation=activation)
    settings |= given(recipe=recipe, encoding=time_encoding, period=period, rho=rho)
    settings |= given(horizon=horizon, min_window=min_window, max_windows=max_windows)
    settings |= given(stop_on_validation=stop_on_validation or None, time_limit=time_limit)
    settings |= given(hidden=hidden, between=between, dead_time=dead_time or None)
    if validation:
        # By name, so that their columns may stand in any order.
        settings["validation"] = sanode.read(validation, **given(columns=data.names) | reading)
    model = sanode.fit(data, strategy, progress=context.obj.progress, **settings)
    model.save(output)

    report = model.report
    document = {
        "strategy": model.strategy,
        "output": output,
        "data": _understood(data),
        "report": report.to_dict(),
    }
    if report.success:
        return Result(f"{report}\n\nSaved the model as {output}.", document)
    status = Status.INTERRUPTED if report.interrupted else Status.MISSED
    return Result(f"{report}\n\nSaved the best model so far as {output}.", document, status)


def _default_output(first_table: str) -> str:
    name = f"{'model' if first_table == '-' else Path(first_table).stem}.safetensors"
    if os.path.lexists(name):
        raise InputError(f"{name} exists already. Give -o that name to replace it, or another.")
    return name


def _understood(data: Any) -> dict[str, Any]:
    return {
        "rows": sum(map(len, data.t)),
        "runs": len(data),
        "time_name": data.time_name,
        "names": data.names,
        "input_names": data.input_names,
        "notes": data.notes,
    }
