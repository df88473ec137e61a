"""Arguments and options that several commands share."""

from typing import Annotated, Any

import typer


def option(metavar: str, purpose: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=purpose, show_default=False)


def argument(metavar: str, purpose: str) -> Any:
    return typer.Argument(metavar=metavar, help=purpose, show_default=False)


def given(**options: Any) -> dict[str, Any]:
    """The options that the user set. The defaults of the others are the library's to keep."""
    return {name: value for name, value in options.items() if value is not None}


ModelFile = Annotated[str, argument("MODEL", "A model file from `sanode fit`.")]

# Reading tables
Time = Annotated[
    str | None, option("C", "The column of time, by name or by index from 0.", "--time")
]
Columns = Annotated[list[str] | None, option("C,C", "The columns of the states.", "--columns")]
InputColumns = Annotated[
    list[str] | None, option("C,C", "The columns of inputs and parameters.", "--inputs")
]
Run = Annotated[str | None, option("C", "The column that tells runs apart.", "--run")]
Dt = Annotated[float | None, option("H", "The step between rows, if no column is time.", "--dt")]
Decimal = Annotated[str | None, option(".|,", "The decimal mark, if it is in doubt.", "--decimal")]
DayFirst = Annotated[
    bool | None,
    typer.Option("--day-first/--month-first", help="How to read 01/02/2024.", show_default=False),
]
Encoding = Annotated[str | None, option("NAME", "The text encoding, such as cp1252.", "--encoding")]
Sheet = Annotated[str | None, option("NAME", "The sheet, array or group to read.", "--sheet")]
Layout = Annotated[
    str | None, option("NAME", "wide, long, transposed, runs or channels, if in doubt.", "--layout")
]
TimeFormat = Annotated[
    str | None, option("FORMAT", "How times are written: %H%M%S, say, or number.", "--time-format")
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
TableFile = Annotated[
    str, option("FILE", "The CSV file. By default, standard output.", "-o", "--output")
]
