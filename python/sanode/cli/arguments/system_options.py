"""The options of `sanode fit` for equations of the user's own."""

import re
from collections.abc import Sequence
from typing import Annotated, Any

import sanode
from sanode.cli.arguments import options
from sanode.cli.arguments.options import option
from sanode.cli.arguments.parsing import assignments, column_list, number
from sanode.cli.arguments.subjects import equations_of
from sanode.errors import InputError

Texts = list[str] | None
Bounds = tuple[float | None, float | None]

SYSTEM_OPTIONS = {
    "system": Annotated[
        Texts, option("EQUATIONS", 'Your own, as in "x\' = -k*x + net(x)".', "--system")
    ],
    "estimate": Annotated[
        Texts, option("K,K=LOW:HIGH", "system: unknown constants, with any bounds.", "--estimate")
    ],
    "parameters": options.Parameters,
    "observe": Annotated[
        Texts, option("COLUMN=EXPR", "system: what a column measures. Repeatable.", "--observe")
    ],
    "start": Annotated[
        Texts, option("STATE=EXPR", "system: a state at the start. Repeatable.", "--start")
    ],
    "per_run": Annotated[
        Texts, option("K,K", "system: constants that differ between runs.", "--per-run")
    ],
    "noise": Annotated[
        str | None, option("column|equal|relative", "system: the kind of noise.", "--noise")
    ],
    "starts": Annotated[
        int | None, option("N", "system: first guesses to descend from.", "--starts")
    ],
}


def with_system(settings: dict[str, Any], inputs: Sequence[str]) -> dict[str, Any]:
    """The settings as `sanode.fit` takes them. A constant without a guess begins at 1."""
    given = {name: settings[name] for name in SYSTEM_OPTIONS if name in settings}
    if not given:
        return settings
    if "system" not in given:
        flag = "--" + next(iter(given)).replace("_", "-").replace("parameters", "parameter")
        raise InputError(f"{flag} is about your own equations. Give them with --system.")
    values = assignments(given.get("parameters", []), "-p takes NAME=VALUE, as in k=0.5")
    equations, per_run = equations_of(given["system"]), column_list(given.get("per_run", []))
    estimate = dict.fromkeys(per_run, (None, None)) | _bounds(given.get("estimate", []))
    observe = assignments(given.get("observe", []), "--observe takes COLUMN=EXPRESSION")
    start = assignments(given.get("start", []), "--start takes STATE=EXPRESSION, as in x=1")
    texts = " ".join([*equations.values(), *values.values(), *observe.values(), *start.values()])
    # A name that stands nowhere is misspelt, and is left for the fit to refuse.
    guesses = {
        name: _guess(*bounds)
        for name, bounds in estimate.items()
        if name in re.findall(r"\w+", texts) and name not in (*values, *equations)
    }
    used = [name for name in inputs if name in re.findall(r"\w+", texts)]
    system = sanode.System(equations, guesses | values, inputs=used)
    own = {"estimate": estimate, "observe": observe, "start": start, "per_run": per_run}
    rest = {name: value for name, value in settings.items() if name != "parameters"}
    return rest | own | {"system": system}


def _bounds(lists: list[str]) -> dict[str, Bounds]:
    found: dict[str, Bounds] = {}
    for entry in column_list(lists):
        name, equals, ends = (part.strip() for part in entry.partition("="))
        lower, colon, upper = (part.strip() for part in ends.partition(":"))
        if equals and not colon:
            raise InputError(
                f"--estimate takes bounds as in k=0:10 or k=0:, not {entry[:60]!r}. A first guess "
                "is given as -p k=1."
            )
        low, high = (number("--estimate", end) if end else None for end in (lower, upper))
        found[name] = low, high
    return found


def _guess(lower: float | None, upper: float | None) -> float:
    if (lower is None or lower < 1) and (upper is None or upper > 1):
        return 1.0
    if lower is not None and upper is not None:
        return (lower + upper) / 2
    return 2 * lower if lower is not None else (upper or 0.0) - max(abs(upper or 0.0), 0.5)
