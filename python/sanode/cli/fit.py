"""`sanode fit`."""

import os
import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

import sanode
from sanode.cli.arguments import options, parsing
from sanode.cli.arguments.options import given, option
from sanode.cli.arguments.output_paths import check_output
from sanode.cli.arguments.system_options import SYSTEM_OPTIONS, with_system
from sanode.cli.arguments.table_options import Reading, reads_tables
from sanode.cli.terminal import Result, Status
from sanode.errors import InputError

# Each goes to `sanode.fit` under its name, except that --encoding is taken by the tables.
_TRAINING = {
    "tolerance": Annotated[
        float | None, option("E", "The largest error, in the data's units.", "--tolerance")
    ],
    "time_limit": options.TimeLimit,
    "seed": Annotated[int | None, option("N", "The random seed. By default 0.", "--seed")],
    "width": Annotated[int | None, option("N", "Neurons for each state.", "--width")],
    "activation": Annotated[
        str | None, option("tanh|sigmoid|relu", "ReLU rules out proofs.", "--activation")
    ],
    "recipe": Annotated[
        str | None, option("tuned|paper", "How to train. By default tuned.", "--recipe")
    ],
    "components": Annotated[
        int | None, option("N", "Principal components to reduce the columns to.", "--components")
    ],
    "hidden": Annotated[int | None, option("N", "field: states beyond the columns.", "--hidden")],
    "between": Annotated[
        str | None,
        option("linear|hold|impulse", "field: inputs between their samples.", "--between"),
    ],
    "dead_time": Annotated[
        list[float] | None,
        option("T", "field: how late inputs act. Once, or for each.", "--dead-time"),
    ],
    "angles": Annotated[
        list[str] | None, option("C,C", "field: columns that are angles. '' for none.", "--angles")
    ],
    "positive": Annotated[
        list[str] | None, option("all|C,C", "field: columns that are never negative.", "--positive")
    ],
    "workers": Annotated[
        int | None, option("N", "field: threads. By default one for each core.", "--workers")
    ],
    "scheduler": Annotated[
        str | None, option("ADDRESS", "field: fit on this Dask cluster instead.", "--scheduler")
    ],
    "time_encoding": Annotated[
        str | None,
        option(
            "autonomous|periodic|linear",
            "floquet: periodic suits a forced system.",
            "--time-encoding",
        ),
    ],
    "period": Annotated[
        float | None, option("T", "floquet: the period, if you know it.", "--period")
    ],
    "rho": Annotated[
        float | None, option("R", "floquet: force the spectral radius below this.", "--rho")
    ],
    "horizon": Annotated[
        float | None, option("T", "mpc: how far ahead a window is trained.", "--horizon")
    ],
    "min_window": Annotated[
        int | None, option("N", "mpc: the fewest sampling steps in a window.", "--min-window")
    ],
    "max_windows": Annotated[
        int | None, option("N", "mpc: the cap on windows. By default 1000.", "--max-windows")
    ],
}


@reads_tables
@options.gathered("settings", _TRAINING | SYSTEM_OPTIONS)
def fit(
    context: typer.Context,
    reading: Reading,
    settings: dict[str, Any],
    files: Annotated[
        list[str], options.argument("DATA", "Tables, or - for standard input. Each adds runs.")
    ],
    output: Annotated[
        str | None,
        options.output("MODEL", "The model file. By default, the table's name here."),
    ] = None,
    strategy: Annotated[
        str,
        option("auto|field|floquet|mpc", "By default it is chosen from the data.", "--strategy"),
    ] = "auto",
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
    (mpc), and all others one field. A part of the data is held out to test forecasts on. The fit
    fails, with exit status 1, if they are no better than the mean or the last value, or if the
    model runs away or goes flat. A fit that fails, or that Ctrl-C stops, still saves a model.

    With --system it estimates the constants of your own equations, and learns their net(...) terms.
    """
    from sanode.checks import one_of
    from sanode.models.summary import summary_of

    output = _default_output(files[0]) if output is None else output
    check_output(output, [*files, *(validation or [])])
    if [*files, *(validation or [])].count("-") > 1:
        raise InputError("Standard input can be read only once. Give - once.")
    one_of("--strategy", strategy, ("auto", "field", "floquet", "mpc"))
    if "time_encoding" in settings:
        encodings = ("autonomous", "periodic", "linear")
        settings["encoding"] = one_of("--time-encoding", settings.pop("time_encoding"), encodings)

    data = sanode.read(files, **reading)
    context.obj.say(data)

    for name in {"angles", "positive"} & settings.keys():
        settings[name] = parsing.column_list(settings[name])
    if settings.get("positive") == ["all"] and "all" not in data.names:
        settings["positive"] = True
    if stop_on_validation:
        settings["stop_on_validation"] = True
    if validation:
        # By name, so that their columns may stand in any order.
        settings["validation"] = sanode.read(validation, **given(columns=data.names) | reading)
    settings = with_system(settings, data.input_names)
    model = sanode.fit(data, strategy, progress=context.obj.progress, **settings)
    model.save(output)

    report = model.report
    document = {
        "strategy": model.strategy,
        "output": output,
        "data": _understood(data),
        "report": report.to_dict(),
    }
    text = summary_of(model, _next_commands(model, output))
    if report.success:
        return Result(f"{text}\n\nSaved the model as {output}.", document)
    status = Status.INTERRUPTED if report.interrupted else Status.MISSED
    return Result(f"{text}\n\nSaved the best model so far as {output}.", document, status)


def _next_commands(model: Any, path: str) -> list[str]:
    from sanode.models.summary import has_cycle_to_prove

    file = shlex.quote(path)
    return [
        f"sanode score {file} NEW_DATA",
        *[f"sanode certify {file}"] * has_cycle_to_prove(model),
        f"sanode report {file}  # all that the fit measured and chose",
    ]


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
