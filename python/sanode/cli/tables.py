"""`sanode predict` and `sanode simulate`, which write trajectories as tables."""

from collections.abc import Sequence
from typing import Annotated, Any

import typer

import sanode
from sanode.cli import options, values
from sanode.cli.subjects import subject_of
from sanode.cli.terminal import Result, Terminal
from sanode.errors import InputError

_PERIODS = 10
_SIMULATED_SPAN = 50.0


def predict(
    context: typer.Context,
    model_file: options.ModelFile,
    states: options.States = None,
    start: options.Start = None,
    until: options.Until = None,
    periods: Annotated[
        float | None, options.option("N", "Periods of the cycle, in place of --until.", "--periods")
    ] = None,
    step: options.Step = None,
    output: options.TableFile = "-",
) -> Result:
    """Run a model, and write its trajectory as CSV.

    Without --from it carries on its longest training run. By default it starts where that run
    does, keeps its step, and goes to the end of the data, or for at least ten periods of a cycle.
    """
    from sanode.cli.times import time_grid

    if output != "-":
        values.check_output(output, [model_file])
    model = sanode.load(model_file)
    start = float(model.record.t[0]) if start is None else start
    until = _last_time(model, start, until, periods)
    t = time_grid(start, until, _model_step(model) if step is None else step, len(states or [0]))
    x0 = None
    if states:
        earlier = (f"{model.names[0]} lag {k}" for k in range(1, model.dim))
        names = (*model.names, *earlier)[: model.dim]
        x0 = [values.state(text, names, or_one=len(names) > len(model.names)) for text in states]
    x = model.predict(x0, t).reshape(-1, len(t), len(model.names))
    return _written(context.obj, output, t, [*x], model.names, model.time_name, "the model's flow")


def simulate(
    context: typer.Context,
    words: options.SubjectWords,
    parameters: options.Parameters = None,
    forcing_period: options.ForcingPeriod = None,
    states: options.States = None,
    start: options.Start = None,
    until: options.Until = None,
    step: options.Step = None,
    backend: options.Backend = "auto",
    output: options.TableFile = "-",
) -> Result:
    """Solve equations accurately, and write CSV.

    By default it runs from time 0 for 50 units, in about a thousand rows. The built-in systems are
    duffing, fitzhugh_nagumo, langford, lorenz, pendulum, rossler, stuart_landau and van_der_pol.
    """
    from sanode.cli.times import check_span, round_step, time_grid
    from sanode.dynamics.subject import resolve

    if output != "-":
        values.check_output(output, words)
    subject = resolve(subject_of(words, parameters, forcing_period))
    start = subject.epoch if start is None else start
    until = start + _SIMULATED_SPAN if until is None else until
    step = round_step(check_span(start, until) / 1000) if step is None else step
    t = time_grid(start, until, step, len(states or [0]))
    x0 = [values.state(text, subject.names) for text in states] if states else subject.start
    if x0 is None:
        raise InputError(
            f"Give --from, the start: a number for each of {', '.join(subject.names)}."
        )
    data = sanode.simulate(subject, x0, t, backend, progress=context.obj.progress)
    solver = data.notes[0].removeprefix("Measured by ").removesuffix(".")
    return _written(context.obj, output, t, data.x, data.names, "t", solver)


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
    if periods is not None:
        raise InputError("This model is a chain of time windows and has no period. Give --until.")
    if start >= model.end:
        raise InputError(
            f"The model covers no time after {model.end:.12g}. Give an earlier --start."
        )
    return model.end


def _model_step(model: Any) -> float:
    from sanode.cli.times import round_step, usual_step

    step = usual_step(model.record.t)
    # A model remembers only some samples of a long run, and they may be too sparse for a cycle.
    if isinstance(model, sanode.CycleModel) and step > model.period / 8:
        return round_step(model.period / 32)
    return step


def _written(
    terminal: Terminal,
    output: str,
    t: Any,
    runs: Sequence[Any],
    names: Sequence[str],
    time_name: str,
    solver: str,
) -> Result:
    from sanode.tables.writing import write_table

    rows = len(t) * len(runs)
    document = {
        "status": "measured",
        "solver": solver,
        "output": None if output == "-" else output,
        "time_name": time_name,
        "names": names,
        "runs": len(runs),
        "rows": rows,
        "start": float(t[0]),
        "until": float(t[-1]),
    }
    if output == "-" and terminal.as_json:
        return Result(document=document | {"t": t.tolist(), "x": [x.tolist() for x in runs]})
    write_table(output, t, list(runs), names, time_name)
    what = f"{rows} rows, {time_name} from {t[0]:.12g} to {t[-1]:.12g}, measured by {solver}"
    if output == "-":
        return Result(aside=f"Wrote {what}." if terminal.progress else "")
    return Result(f"Wrote {output}: {what}.", document)
