"""`sanode orbit`."""

import typer

import sanode
from sanode.cli.arguments import options
from sanode.cli.arguments.subjects import guess_of, held, subject_of
from sanode.cli.terminal import Result


def orbit(
    context: typer.Context,
    words: options.SubjectWords,
    parameters: options.Parameters = None,
    forcing_period: options.ForcingPeriod = None,
    at: options.HeldInputs = None,
    state: options.StateGuess = None,
    period: options.PeriodGuess = None,
    backend: options.Backend = "auto",
) -> Result:
    """Measure a periodic orbit and its multipliers.

    The orbit may be stable or not. A model and a built-in system know where to look; equations
    need --from.
    """
    subject = held(subject_of(words, parameters, forcing_period), at)
    x0 = guess_of(subject, state)
    found = sanode.find_orbit(subject, x0, period, backend, progress=context.obj.progress)
    return Result(str(found), found.to_dict())
