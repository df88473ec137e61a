"""Choosing between the two strategies from the data."""

import inspect
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from sanode import checks
from sanode.data.period import estimate_period
from sanode.data.trajectories import Trajectories
from sanode.errors import InputError, SanodeWarning, suggestion
from sanode.models.cycle import CycleModel
from sanode.models.model import Model
from sanode.training import inputs
from sanode.training.floquet import fit_floquet
from sanode.training.mpc import fit_mpc

_FITS: dict[str, Callable[..., Model]] = {"mpc": fit_mpc, "floquet": fit_floquet}


def fit(data: Trajectories, strategy: str = "auto", **options: Any) -> Model:
    """`fit_mpc` or `fit_floquet` with these options. The report's first note says why "auto" chose.

    An option that only one strategy has, such as `rho` or `horizon`, settles the choice.
    """
    data = inputs.trainable(data)
    checks.one_of("strategy", strategy, ("auto", *_FITS))
    known = {name: list(inspect.signature(_FITS[name]).parameters)[1:] for name in _FITS}
    if strategy != "auto":
        known = {strategy: known[strategy]}
    for option in options:
        if not any(option in names for names in known.values()):
            whose = "fit" if strategy == "auto" else f"The {strategy} strategy"
            hint = suggestion(option, [name for names in known.values() for name in names])
            raise InputError(f"{whose} has no option {option!r}.{hint or ' Leave it out.'}")
    possible = [name for name, names in known.items() if set(options) <= set(names)]
    if not possible:
        raise InputError(
            f"The options {', '.join(options)} belong to different strategies. Keep those of one."
        )
    if strategy != "auto":
        return _FITS[strategy](data, **options)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SanodeWarning)  # Only the model that is kept may warn.
        model, reason = _automatic(data, possible, options)
    note = f"The strategy is {model.strategy}, because {reason}."
    model.report = replace(model.report, notes=(note, *model.report.notes))
    inputs.announce(model.report)
    return model


def _automatic(
    data: Trajectories, possible: list[str], options: dict[str, Any]
) -> tuple[Model, str]:
    if len(possible) == 1:
        return _FITS[possible[0]](data, **options), "only it has all of the options given"
    strategy, reason = choose_strategy(data)
    model = _FITS[strategy](data, **options)
    if isinstance(model, CycleModel) and not (model.report.stable or model.report.interrupted):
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
