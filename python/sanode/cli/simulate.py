"""`sanode simulate`."""

import typer

import sanode
from sanode.cli.arguments import options, parsing
from sanode.cli.arguments.output_paths import check_output
from sanode.cli.arguments.subjects import subject_of
from sanode.cli.csv_result import written
from sanode.cli.terminal import Result
from sanode.errors import InputError

_SIMULATED_SPAN = 50.0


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

    By default it runs from time 0 to 50, in about a thousand rows.
    """
    from sanode.cli.arguments.times import check_span, round_step, time_grid
    from sanode.dynamics.subject import resolve

    if output != "-":
        check_output(output, words)
    subject = resolve(subject_of(words, parameters, forcing_period))
    start = subject.epoch if start is None else start
    until = start + _SIMULATED_SPAN if until is None else until
    step = round_step(check_span(start, until) / 1000) if step is None else step
    t = time_grid(start, until, step, len(states or [0]))
    x0 = [parsing.state(text, subject.names) for text in states] if states else subject.start
    if x0 is None:
        raise InputError(
            f"Give --from, the start: a number for each of {', '.join(subject.names)}."
        )
    data = sanode.simulate(subject, x0, t, backend, progress=context.obj.progress)
    solver = data.notes[0].removeprefix("Measured by ").removesuffix(".")
    return written(context.obj, output, t, data.x, data.names, "t", solver)
