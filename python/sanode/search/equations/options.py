"""The arguments of `fit_system`, checked."""

import math
from collections.abc import Collection, Iterable, Mapping
from numbers import Real
from typing import Any

from sanode.data.phrases import listed, quoted
from sanode.data.trajectories import Trajectories
from sanode.errors import InputError, suggestion
from sanode.limits import MAX_DIMENSION
from sanode.search.equations.mechanism import UNBOUNDED, Mechanism, Statement
from sanode.systems.system import System, as_text, as_written


def stated(
    data: Trajectories, system: object, estimate: Any, observe: Any, start: Any, per_run: Any
) -> Statement:
    if not isinstance(system, System):
        raise InputError(
            f"system must be a sanode.System, not {type(system).__name__}. Make one as in "
            'sanode.System({"x": "-k*x"}, parameters={"k": 1}).'
        )
    _check_inputs(data, system)
    per_run = _names("per_run", per_run)
    if not isinstance(estimate, Mapping):
        estimate = dict.fromkeys(_names("estimate", estimate))
    for option, names in (("estimate", estimate), ("per_run", per_run)):
        for name in names:
            cure = "Give it a first guess among the system's parameters."
            if name in system.names:
                cure = "It is a state, whose start is estimated unless `start` gives it."
            _check_known(option, name, system.parameters, "parameter", cure)
    bounds = {name: _bounds(name, estimate.get(name)) for name in (*estimate, *per_run)}
    start = _texts("start", start, '{"x": 1, "y": "dose"}')
    start.pop("t", None)
    for name in start:
        _check_known("start", name, system.names, "state", "Correct it, or leave it out.")
    columns = _columns(data, system, _texts("observe", observe, '{"total": "x + y"}'))
    # If the columns are just the states, they keep the data's order, and need no output map.
    order = columns.values() if sorted(columns.values()) == sorted(system.names) else system.names
    statement = Statement(
        {name: system.equations[name] for name in order},
        as_written(system)["parameters"],
        data.input_names,
        columns,
        start,
        bounds,
        per_run,
        system.unknown_terms,
    )
    if len(statement.states) > MAX_DIMENSION:
        raise InputError(
            f"The states and the constants of each run are more than {MAX_DIMENSION}, which is "
            "the limit. Share some constants among the runs."
        )
    for name, guess in statement.guesses.items():
        lower, upper = bounds[name]
        if not lower <= guess <= upper:
            raise InputError(
                f"The guess {name} = {guess:g} is outside its bounds, {lower:g} to {upper:g}. "
                "Change it in the system's parameters, or widen the bounds."
            )
    return statement


def check_used(mechanism: Mechanism) -> None:
    statement, parts = mechanism.statement, (mechanism.rate, mechanism.output, mechanism.start)
    used = {k for part in parts if part for k in part.used}
    used |= {k for calls in mechanism.call_arguments.values() for p in calls for k in p.used}
    if idle := [name for k, name in enumerate(statement.shared) if k not in used]:
        raise InputError(
            f"{listed(map(quoted, idle))} cannot be estimated: no equation, column or start "
            "depends on it. Check the spelling there, or leave it out of estimate."
        )
    if not (mechanism.common or mechanism.own):
        raise InputError(
            "Nothing is unknown. Name the constants to estimate, or use sanode.simulate."
        )


def start_time(start: Any) -> float | None:
    """The time at which `start` says that it holds, if it does."""
    when = start.get("t") if isinstance(start, Mapping) else None
    if when is None:
        return None
    try:
        if math.isfinite(float(when)):
            return float(when)
    except (TypeError, ValueError):
        pass
    raise InputError(f"start['t'] is the time of the start, and must be a number, not {when!r}.")


def _check_inputs(data: Trajectories, system: System) -> None:
    for name in system.input_names:
        if name not in data.input_names:
            raise InputError(
                f"The system has the input {quoted(name)}, and the data do not."
                f"{suggestion(name, data.input_names)} Name its column as an input when reading "
                f"them, as in sanode.read(path, inputs=[{name!r}]) or --inputs {name}."
            )
    for name in data.input_names:
        if name in (*system.names, *system.parameters, "t", "pi"):
            raise InputError(
                f"{quoted(name)} is an input of the data, but has another meaning in the system. "
                "List it among the system's inputs instead, or rename one of the two."
            )


def _columns(data: Trajectories, system: System, observe: dict[str, str]) -> dict[str, str]:
    for name in observe:
        _check_known("observe", name, data.names, "column", "Its keys are the data's columns.")
    for name in data.names:
        if name not in observe and name not in system.names:
            raise InputError(
                f"The column {quoted(name)} is no state of the system, which has "
                f"{listed(map(quoted, system.names))}.{suggestion(name, system.names)} Say what it "
                f"measures, as in observe={{{name!r}: {system.names[0]!r}}}, or leave it out of "
                "the data."
            )
    return {name: observe.get(name, name) for name in data.names}


def _check_known(option: str, name: object, known: Collection[str], kind: str, cure: str) -> None:
    if name not in known:
        raise InputError(
            f"{option} has {quoted(str(name))}, which is no {kind}.{suggestion(str(name), known)} "
            f"The {kind}s are: {listed(map(quoted, known)) or 'none'}. {cure}"
        )


def _names(option: str, given: object) -> tuple[str, ...]:
    if given is None or isinstance(given, str):
        return () if given is None else (given,)
    names = tuple(given) if isinstance(given, Iterable) else (given,)
    if not all(isinstance(name, str) for name in names):
        raise InputError(f'{option} must list the names of parameters, as in ["k1", "k2"].')
    return tuple(dict.fromkeys(names))


def _texts(option: str, given: object, example: str) -> dict[str, str]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"{option} must map names to numbers or expressions, as in {example}.")
    return {name: as_text(f"{option}[{name!r}]", value) for name, value in given.items()}


def _bounds(name: str, given: Any) -> tuple[float, float]:
    if given is None:
        return UNBOUNDED
    pair = tuple(given) if isinstance(given, Iterable) else ()
    if len(pair) != 2 or not all(end is None or isinstance(end, Real) for end in pair):
        raise InputError(
            f"The bounds of {name} must be (lower, upper), with None for no bound, not {given!r}. "
            "Its first guess is its value in the system."
        )
    lower, upper = (
        usual if end is None else float(end) for end, usual in zip(pair, UNBOUNDED, strict=True)
    )
    if not lower < upper:
        raise InputError(
            f"The lower bound of {name}, {lower:g}, is not below the upper one, {upper:g}. "
            "To hold a constant, leave it out of estimate."
        )
    return lower, upper
