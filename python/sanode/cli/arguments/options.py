"""Arguments and options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from sanode.cli.terminal import Result

Command = Callable[..., Result]


def option(metavar: str | None, purpose: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=purpose, show_default=False)


def argument(metavar: str, purpose: str) -> Any:
    return typer.Argument(metavar=metavar, help=purpose, show_default=False)


def output(metavar: str, purpose: str) -> Any:
    return option(metavar, purpose, "-o", "--output")


def given(**options: Any) -> dict[str, Any]:
    """The options that the user set. The defaults of the others are the library's to keep."""
    return {name: value for name, value in options.items() if value is not None}


def gathered(
    name: str, group: dict[str, Any], **parsers: Callable[[Any], Any]
) -> Callable[[Command], Command]:
    """Give a command these options, and pass it those that were set as its one argument `name`.

    Those that have `parsers` go through them. One that the command declares itself is left out.
    """

    def extend(command: Command) -> Command:
        own = dict(inspect.signature(command).parameters)
        del own[name]
        added = {key: kind for key, kind in group.items() if key not in own}

        @functools.wraps(command)
        def with_options(**arguments: Any) -> Result:
            chosen = given(**{key: arguments.pop(key) for key in added})
            chosen |= {key: parse(chosen[key]) for key, parse in parsers.items() if key in chosen}
            return command(**arguments, **{name: chosen})

        keyword = inspect.Parameter.KEYWORD_ONLY
        more = [inspect.Parameter(k, keyword, default=None, annotation=a) for k, a in added.items()]
        with_options.__signature__ = inspect.Signature([*own.values(), *more])  # type: ignore[attr-defined]
        with_options.__annotations__ = {p.name: p.annotation for p in (*own.values(), *more)}
        return with_options

    return extend


ModelFile = Annotated[str, argument("MODEL", "A model file from `sanode fit`.")]
TimeLimit = Annotated[
    float | None, option("S", "Seconds, after which the best so far is kept.", "--time-limit")
]
HeldInputs = Annotated[
    list[str] | None, option("NAME=VALUE", "Hold a model's input at a value. Repeatable.", "--at")
]

# Systems and their orbits
SubjectWords = Annotated[
    list[str],
    argument(
        "SUBJECT",
        "A model file, a built-in system such as van_der_pol, or equations such as "
        "\"x' = y; y' = mu*(1 - x**2)*y - x\".",
    ),
]
Parameters = Annotated[
    list[str] | None,
    option("NAME=VALUE", "A parameter, such as mu=1 or beta=8/3. Repeatable.", "-p", "--parameter"),
]
ForcingPeriod = Annotated[
    str | None,
    option("T", "The exact period of equations that use t, such as 2*pi.", "--forcing-period"),
]
StateGuess = Annotated[str | None, option("X,Y", "A state near the orbit.", "--from")]
PeriodGuess = Annotated[float | None, option("T", "A guess at the orbit's period.", "--period")]
Backend = Annotated[
    str, option("auto|julia|scipy", "By default Julia, if it is installed.", "--backend")
]

# Writing tables
States = Annotated[
    list[str] | None, option("X,Y", "The state at the start. Repeat it for more runs.", "--from")
]
Start = Annotated[float | None, option("T", "The first time.", "--start")]
Until = Annotated[float | None, option("T", "The last time.", "--until")]
Step = Annotated[float | None, option("H", "The time between rows.", "--step")]
TableFile = Annotated[str, output("FILE", "The CSV file. By default, standard output.")]
