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
    start: options.Start = None,
    until: options.Until = None,
    periods: Annotated[
        float | None, options.option("N", "Periods of the cycle, in place of --until.", "--periods")
    ] = None,
    step: options.Step = None,
    output: options.TableFile = "-",
) -> Result:
    """Run a model, and write its trajectory as CSV.

    It starts --from a state, or from the end of a --history, or else carries on its longest
    training run from that run's start. By default it keeps the data's step, and goes on for as long
    as they did, or for at least ten periods of a cycle. With --inputs, it takes that table's times.
    """
    import numpy as np

    from sanode.cli.arguments.times import time_grid

    if output != "-":
        check_output(output, [model_file, history or "", inputs or ""])
    if history is not None and states:
        raise InputError("Give --from or --history, not both.")
    if reading and history is None and inputs is None:
        raise InputError("There is no table for these options to describe. Give --history too.")
    model = held(sanode.load(model_file), at)
    past = None if history is None else read_for(model, [history], reading)
    drive = _drive(model, inputs, reading)

    if start is None:
        start = float(past.t[0][-1] if past else drive.t[0] if drive else model.record.t[0])
    if drive is not None and until is None and periods is None:
        until = float(drive.t[-1])
    timed = getattr(model, "latent", model)  # A reduced model has the times of its components.
    until = _last_time(timed, start, until, periods)
    t = time_grid(start, until, _model_step(timed) if step is None else step, len(states or [0]))
    times, u = t, None
    if drive is not None:
        if start < drive.t[0] or until > drive.t[-1]:
            raise InputError(
                f"The inputs go from {drive.t[0]:.12g} to {drive.t[-1]:.12g}, but the times from "
                f"{start:.12g} to {until:.12g}. Give inputs that span them."
            )
        own = drive.t[(drive.t >= start) & (drive.t <= until)]
        t = np.union1d([start], own) if step is None else t
        times = np.union1d(t, own)
        u = drive.at(times)
    if past is not None:
        x = model.forecast(past, times, u)
    else:
        x = model.predict(_starts(model, states), times, u)
    x = x.reshape(-1, len(times), len(model.names))[:, times.searchsorted(t)]
    return written(context.obj, output, t, [*x], model.names, model.time_name, "the model's flow")


def _drive(model: Any, table: str | None, reading: Reading) -> Any:
    """The inputs as they are in the table. The model applies its dead times itself."""
    from sanode.network.drive import Drive

    if (table is None) == bool(model.input_names):
        raise InputError(
            f"This model needs its input {', '.join(map(repr, model.input_names))}. Give a table "
            "as --inputs, or hold each constant with --at NAME=VALUE."
            if model.input_names
            else "This model has no inputs. Leave out --inputs."
        )
    if table is None:
        return None
    data = sanode.read(table, **reading | {"columns": model.input_names})
    if len(data) > 1:
        raise InputError(f"{table} has {len(data)} runs of inputs. Give one.")
    return Drive(data.t[0], data.x[0], model._inputs.timing.scaled(0))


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
