"""The library's advice names Python arguments. Here it must name flags."""

import re
from collections.abc import Callable

_FLAGS = {"encoding": "--time-encoding"}
_NAMES = (
    "(max_windows|min_window|stop_on_validation|time_limit|dead_time|hidden|between|components)"
)
# Whole phrases, since a word alone may be the name of a user's column.
_PHRASES: tuple[tuple[str, str | Callable[[re.Match[str]], str]], ...] = (
    (r"^(\w+)(?= has \S+, which is no )", lambda found: flag(found[1])),
    (r"\bas in observe=\{'(.+?)': '(\w+)'\}", r'as in --observe "\1=\2"'),
    (r"\b(?:in|among) the system's parameters", "with -p NAME=VALUE"),
    (r"\bsanode\.read\(path, inputs=\[.*?\]\) or (?=--inputs)", ""),
    (r"\bGive x0,", "Give --from,"),
    (r"\bto it as x0, and its rough period", "to it as --from, and its rough --period"),
    (r"\bfrom x0 = ", "from "),
    (r"\bGive a System the period of its forcing", "Give equations their --forcing-period"),
    (r"\bgoes to find_orbit\(\.\.\., period=\.\.\.\)", "goes to --period"),
    (r"\bperiod is the period of the forcing", "--forcing-period is the period of the forcing"),
    (r"\bconstant in `parameters`", "constant as -p NAME=VALUE"),
    (
        r"\bGive the recent samples to forecast\(history, t\)",
        "Give the recent samples as --history",
    ),
    (r"\bUse forecast, with the samples before that time as history", "Give --history"),
    (r"\bgive angles=\[\]", "give --angles ''"),
    (r"\bLeave rho out", "Leave --rho out"),
    (r"\bGive validation too", "Give --validation too"),
    (r"\bwith find_orbit\b", "with `sanode orbit`"),
    (r"`python -m sanode\.bridge`", "`sanode doctor --download`"),
    (r'\b(activation|backend|between)="(\w+)"', r"--\1 \2"),
    (r"\b\w+ \((--[a-z-]+)\)", r"\1"),
    (r"(?<=has no option )'(\w+)'", lambda found: flag(found[1])),
    (r"(?<=The options )[\w, ]+?(?= belong)", lambda found: _flags(found[0])),
    (rf"((?:[Rr]aise|smaller|larger|set) ){_NAMES}\b", lambda found: found[1] + flag(found[2])),
    (rf"^{_NAMES}(?= must| needs)", lambda found: flag(found[1])),
    (r"^(rho|period|horizon) = (?=\S+ (?:would not|is shorter))", r"--\1 "),
)


def flag(argument: str) -> str:
    return _FLAGS.get(argument, f"--{argument.replace('_', '-')}")


def with_flags(message: str) -> str:
    for pattern, replacement in _PHRASES:
        message = re.sub(pattern, replacement, message)
    return message


def _flags(arguments: str) -> str:
    return ", ".join(flag(name) for name in arguments.split(", "))
