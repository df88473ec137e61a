"""Choosing between the two strategies from the data."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from sanode import checks
from sanode.data.period import estimate_period
from sanode.data.trajectories import Trajectories
from sanode.errors import InputError, suggestion
from sanode.models.model import Model
from sanode.strategies import data_checks
from sanode.strategies.floquet.fit import fit_floquet
from sanode.strategies.mpc.fit import fit_mpc

_FITS: dict[str, Callable[..., Model]] = {"mpc": fit_mpc, "floquet": fit_floquet}


def fit(data: Trajectories, strategy: str = "auto", **options: Any) -> Model:
    """`fit_mpc` or `fit_floquet` with these options. The report's first note says why "auto" chose.

    An option that only one strategy has, such as `rho` or `horizon`, settles the choice.
    """
    data = data_checks.trainable(data)
    checks.one_of("strategy", strategy, ("auto", *_FITS))
    possible = _strategies_with(options, strategy)
    with data_checks.unannounced():
        if strategy == "auto":
            model, reason = _automatic(data, possible, options)
            note = f"The strategy is {model.strategy}, because {reason}."
            model.report = replace(model.report, notes=(note, *model.report.notes))
        else:
            model = _FITS[strategy](data, **options)
    data_checks.announce(model.report)
    return model


def _strategies_with(options: dict[str, Any], asked: str) -> list[str]:
    """The strategies that have all of these options."""
    known = {name: list(inspect.signature(_FITS[name]).parameters)[1:] for name in _FITS}
    owners = {option: [name for name in known if option in known[name]] for option in options}
    for option, names in owners.items():
        if not names:
            hint = suggestion(option, [name for own in known.values() for name in own])
            raise InputError(f"fit has no option {option!r}.{hint or ' Leave it out.'}")
        if asked not in ("auto", *names):
            raise InputError(
                f"The {asked} strategy has no option {option!r}. "
                f"Leave it out, or choose the {names[0]} strategy."
            )
    possible = [name for name in known if all(name in names for names in owners.values())]
    if not possible:
        clashing = ", ".join(option for option, names in owners.items() if len(names) == 1)
        raise InputError(
            f"The options {clashing} belong to different strategies. Keep those of one."
        )
    return possible


def _automatic(
    data: Trajectories, possible: list[str], options: dict[str, Any]
) -> tuple[Model, str]:
    if len(possible) == 1:
        return _FITS[possible[0]](data, **options), "only it has all of the options given"
    strategy, reason = choose_strategy(data)
    model = _FITS[strategy](data, **options)
    report = model.report
    missed_tolerance = report.tolerance is not None and report.error > report.tolerance
    if strategy == "floquet" and len(report.failures) > missed_tolerance and not report.interrupted:
        return fit_mpc(data, **options), f"although {reason}, no stable cycle could be fitted"
    return model, reason


def choose_strategy(data: Trajectories) -> tuple[str, str]:
    """The strategy for these data, and a clause that gives the reason."""
    recurrence = estimate_period(data)
    if recurrence is None:
        return "mpc", "the data do not complete a cycle"
    period = f"{recurrence.period:.4g}"
    if not recurrence.common:
        return "mpc", "the runs do not end on one closed curve"
    if recurrence.repeats == "poor":
        return "mpc", (
            f"the data recur about every {period}, but too poorly for a limit cycle: a period "
            f"apart they differ by {recurrence.mismatch:.0%} of their amplitude. Ask for the "
            "floquet strategy to get their mean cycle"
        )
    how = "" if recurrence.repeats == "clean" else "roughly "
    return "floquet", f"the data {how}repeat, with a period of about {period}"
