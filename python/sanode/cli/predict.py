"""`sanode predict`."""

from typing import Annotated, Any

import typer

import sanode
from sanode.cli.arguments import options, parsing
from sanode.cli.arguments.output_paths import check_output
from sanode.cli.arguments.subjects import held
from sanode.cli.arguments.table_options import Reading, read_for, reads_tables
from sanode.cli.csv_result import written
from sanode.cli.terminal import Result
from sanode.errors import InputError

_PERIODS = 10


@reads_tables
def predict(
    context: typer.Context,
    reading: Reading,
    model_file: options.ModelFile,
    states: options.States = None,
    history: Annotated[
        str | None, options.option("DATA", "Recent samples, to forecast from.", "--history")
    ] = None,
    inputs: Annotated[
        str | None, options.option("DATA", "A table of time and the model's inputs.", "--inputs")
    ] = None,
    at: options.HeldInputs = None,
    start: Annotated[
        str | None, options.option("T", "The first time, or its date.", "--start")
    ] = None,
    until: Annotated[
        str | None, options.option("T", "The last time, or its date.", "--until")
    ] = None,
    periods: Annotated[
        float | None, options.option("N", "Periods of the cycle, in place of --until.", "--periods")
    ] = None,
    step: options.Step = None,
    level: Annotated[
        float | None, options.option("P", "Add a prediction interval, such as 0.9.", "--level")
    ] = None,
    output: options.TableFile = "-",
) -> Result:
    """Run a model, and write its trajectory as CSV.

    It starts --from a state, or from the end of a --history, or else carries on its longest
    training run from that run's start. By default it keeps the data's step, and goes on for as long
    as they did, or for at least ten periods of a cycle. With --inputs, it takes that table's times.
    Dates become seconds since the first of the history, else of the inputs, else of the training.
    """
    from sanode.models.query import origin_of_numbers

    if output != "-":
        check_output(output, [model_file, history or "", inputs or ""])
    if history is not None and states:
        raise InputError("Give --from or --history, not both.")
    if reading and history is None and inputs is None:
        raise InputError("There is no table for these options to describe. Give --history too.")
    model = held(sanode.load(model_file), at)
    past = None if history is None else read_for(model, [history], reading)
    table = _input_table(model, inputs, reading)
    origin = origin_of_numbers(model, past, table)
    t = _times(model, past, table, origin, start, until, periods, step, len(states or [0]))
    if past is not None:
        x = model.forecast(past, t, table)
    else:
        x = model.predict(_starts(model, states), t, table)
    names = model.names
    if level is not None:
        x, names = _with_interval(model, past or _starts(model, states), t, table, level, x)
    runs = [*x.reshape(-1, len(t), len(names))]
    solver = "the model's flow"
    return written(context.obj, output, t, runs, names, model.time_name, solver, origin)


def _with_interval(
    model: Any, start: Any, t: Any, table: Any, level: float, x: Any
) -> tuple[Any, tuple[str, ...]]:
    """The columns, then their lower ends, then their upper ends."""
    import numpy as np

    ends = [f"{name}_{end}" for end in ("lower", "upper") for name in model.names]
    if taken := sorted({*ends} & {*model.names, model.time_name}):
        raise InputError(
            f"The interval needs the name {taken[0]!r}, which a column has. Use "
            "model.predict_interval in Python, or fit with other names."
        )
    lower, upper = model.predict_interval(start, t, table, level)
    return np.concatenate([x, lower, upper], axis=-1), (*model.names, *ends)


def _times(
    model: Any,
    past: Any,
    table: Any,
    origin: Any,
    start: str | None,
    until: str | None,
    periods: float | None,
    step: float | None,
    runs: int,
) -> Any:
    """The times to write, counted from `origin`."""
    from sanode.cli.arguments.times import table_times, time_grid, time_of
    from sanode.data.conversion import offset

    rows = None if table is None else table.t + offset(table.origin, origin)
    first, last = time_of("--start", start, origin), time_of("--until", until, origin)
    if first is None:
        first = float(past.t[0][-1] if past else model.record.t[0] if rows is None else rows[0])
    if rows is not None and last is None and periods is None:
        last = float(rows[-1])
    timed = getattr(model, "latent", model)  # A reduced model has the times of its components.
    if last is None or periods is not None:
        shift = offset(origin, model.record.origin)
        last = _last_time(timed, first + shift, last, periods) - shift
    if rows is not None and step is None:
        return table_times(rows, first, last)
    return time_grid(first, last, _model_step(timed) if step is None else step, runs)


def _input_table(model: Any, table: str | None, reading: Reading) -> Any:
    from sanode.tables.reading import read_inputs

    if (table is None) == bool(model.input_names):
        raise InputError(
            f"This model needs its input {', '.join(map(repr, model.input_names))}. Give a table "
            "as --inputs, or hold each constant with --at NAME=VALUE."
            if model.input_names
            else "This model has no inputs. Leave out --inputs."
        )
    return None if table is None else read_inputs(table, model.input_names, **reading)


def _starts(model: Any, states: list[str] | None) -> list[list[float]] | None:
    """Each is the columns, or the whole state."""
    if not states:
        return None
    more = range(1, model.dim - len(model.names) + 1)
    lagged = isinstance(model, sanode.CycleModel)
    names = (
        *model.names,
        *(f"{model.names[0]} lag {k}" if lagged else f"hidden {k}" for k in more),
    )
    return [parsing.state(text, names, or_first=len(model.names)) for text in states]


def _last_time(model: Any, start: float, until: float | None, periods: float | None) -> float:
    from sanode.checks import positive

    if periods is not None and until is not None:
        raise InputError("Give --until or --periods, not both.")
    if until is not None:
        return until
    if isinstance(model, sanode.CycleModel):
        if periods is None:
            return max(float(model.record.t[-1]), start + _PERIODS * model.period)
        return start + positive("--periods", periods) * model.period
    is_field = isinstance(model, sanode.FieldModel)
    if periods is not None:
        kind = "a free field" if is_field else "a chain of time windows"
        raise InputError(f"This model is {kind} and has no period. Give --until.")
    if is_field:
        span = float(model.fitted.t[model.fitted.other == 0][-1] - model.record.t[0])
        return model.end if model.starts[0] <= start < model.end else start + span
    if start >= model.end:
        raise InputError(
            f"The model covers no time after {model.end:.12g}. Give an earlier --start."
        )
    return model.end


def _model_step(model: Any) -> float:
    from sanode.cli.arguments.times import round_step, usual_step

    step = usual_step(model.record.t)
    # A model remembers only some samples of a long run, and they may be too sparse for a cycle.
    if isinstance(model, sanode.CycleModel) and step > model.period / 8:
        return round_step(model.period / 32)
    return step
