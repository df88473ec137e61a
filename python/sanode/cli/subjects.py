"""A model file, a built-in system or equations, told apart by how they are written."""

import os
import re
from typing import TYPE_CHECKING

import sanode
from sanode.errors import InputError

if TYPE_CHECKING:
    from sanode.models.model import Model
    from sanode.systems.system import System

# A comma only separates where another "name =" follows, so that "0,5" is reported as it stands.
_SEPARATOR = re.compile(r"[;\n]|,(?=[^=,]*=)")
_RATE = re.compile(r"d(\w+)\s*/\s*dt|(\w+)\s*['′’]?")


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
        return sanode.System(_equations(words), values, forcing_period)
    if len(words) > 1:
        raise InputError(
            f"{words[1]!r} cannot follow {first!r}. Give a parameter as -p NAME=VALUE, and put "
            "equations in quotes, as in \"x' = y; y' = -x\"."
        )
    if forcing_period is not None:
        raise InputError(f"A built-in system has its own period. Leave out {prefix}forcing-period.")
    return by_name(first, values)


def held(subject: "Model | System", at: list[str] | None) -> "Model | System":
    """The model with its inputs at the values of --at."""
    texts = assignments(at or [], "--at takes NAME=VALUE, as in k=0.7")
    if not texts:
        return subject
    if not subject.input_names or not hasattr(subject, "at"):
        raise InputError(
            "--at holds the inputs of a model, and there are none here. Leave it out. A system's "
            "parameters are set with -p NAME=VALUE."
        )
    values = {}
    for name, text in texts.items():
        try:
            values[name] = float(text.replace("−", "-"))
        except ValueError:
            raise InputError(f"--at takes a number for {name}, not {text[:60]!r}.") from None
    return subject.at(**values)


def _is_path(word: str) -> bool:
    return any(mark in word for mark in (".", "/", os.sep))


def _equations(words: list[str]) -> dict[str, str]:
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


def assignments(texts: list[str], form: str) -> dict[str, str]:
    found = {}
    for text in filter(str.strip, _SEPARATOR.split("\n".join(texts))):
        left, equals, right = (part.strip() for part in text.partition("="))
        if not (left and equals and right):
            raise InputError(f"{form}, not {text.strip()[:60]!r}.")
        if left in found:
            raise InputError(f"{left!r} is given twice. Keep one.")
        found[left] = right
    return found
