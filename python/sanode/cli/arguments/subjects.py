"""A model file, a built-in system or equations, told apart by how they are written."""

import os
import re
from typing import TYPE_CHECKING, Any

from typer.core import TyperCommand

import sanode
from sanode.cli.arguments.parsing import assignments, number, state
from sanode.errors import InputError

if TYPE_CHECKING:
    from sanode.models.model import Model
    from sanode.systems.system import System

_RATE = re.compile(r"d(\w+)\s*/\s*dt|(\w+)\s*['′’]?")


class ListsSystems(TyperCommand):
    """A command whose help names the built-in systems. They need NumPy, so they load only then."""

    def format_help_text(self, ctx: Any, formatter: Any) -> None:
        from sanode.systems.catalogue import BUILT_IN

        super().format_help_text(ctx, formatter)
        formatter.write_paragraph()
        with formatter.indentation():
            formatter.write_text(f"The built-in systems are {', '.join(BUILT_IN)}.")


def subject_of(
    words: list[str],
    parameters: list[str] | None,
    forcing_period: str | None,
    *,
    prefix: str = "--",
) -> "Model | System":
    """A file wins over a built-in system of the same name. `prefix` starts the flags' names."""
    from sanode.systems.catalogue import by_name

    values = assignments(parameters or [], f"{prefix}parameter takes NAME=VALUE, as in mu=0.5")
    first = words[0]
    if len(words) == 1 and (os.path.isfile(first) or ("=" not in first and _is_path(first))):
        if values or forcing_period is not None:
            raise InputError(
                f"A model has no parameters and keeps its own period. Leave out {prefix}parameter "
                f"and {prefix}forcing-period. Those of a target start with --target-."
            )
        return sanode.load(first)
    if "=" in first:
        return sanode.System(equations_of(words), values, forcing_period)
    if len(words) > 1:
        raise InputError(
            f"{words[1]!r} cannot follow {first!r}. Give a parameter as -p NAME=VALUE, and put "
            "equations in quotes, as in \"x' = y; y' = -x\"."
        )
    if forcing_period is not None:
        raise InputError(f"A built-in system has its own period. Leave out {prefix}forcing-period.")
    return by_name(first, values)


def held(subject: Any, at: list[str] | None) -> Any:
    """The model with its inputs at the values of --at."""
    texts = assignments(at or [], "--at takes NAME=VALUE, as in k=0.7")
    if not texts:
        return subject
    if not subject.input_names or not hasattr(subject, "at"):
        raise InputError(
            "--at holds the inputs of a model, and there are none here. Leave it out. A system's "
            "parameters are set with -p NAME=VALUE."
        )
    return subject.at(**{name: number("--at", text) for name, text in texts.items()})


def guess_of(subject: "Model | System", text: str | None) -> list[float] | None:
    """The state of --from, if it is given."""
    from sanode.dynamics.subject import parts_of

    return None if text is None else state(text, parts_of(subject).names)


def _is_path(word: str) -> bool:
    return any(mark in word for mark in (".", "/", os.sep))


def equations_of(words: list[str]) -> dict[str, str]:
    equations = {}
    for left, right in assignments(words, 'An equation is written as in "x\' = y"').items():
        rate = _RATE.fullmatch(left)
        if rate is None:
            raise InputError(
                f"{left!r} is not the rate of a state. Write x' or dx/dt on the left, and a "
                "second-order equation as two of first order: \"x' = v; v' = -x\"."
            )
        name = rate[1] or rate[2]
        if name in equations:
            raise InputError(f"{name!r} is given twice. Keep one.")
        equations[name] = right
    return equations
