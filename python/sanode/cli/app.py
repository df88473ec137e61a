"""From arguments to an exit status, with every failure turned into one message."""

import sys
import traceback
import warnings
from collections.abc import Sequence
from os import environ
from typing import Annotated, Any

import typer

from sanode._version import __version__
from sanode.cli import (
    certify,
    demo,
    doctor,
    export,
    fit,
    orbit,
    plot,
    predict,
    report,
    reproduce,
    score,
    simulate,
)
from sanode.cli.arguments import options
from sanode.cli.arguments.subjects import ListsSystems
from sanode.cli.terminal import Result, Status, Terminal, quiet_streams
from sanode.errors import (
    InputError,
    JuliaError,
    JuliaUnavailableError,
    NumericalError,
    SanodeWarning,
)

_COMMANDS = (
    fit.fit,
    report.report,
    predict.predict,
    score.score,
    plot.plot,
    export.export,
    orbit.orbit,
    certify.certify,
    simulate.simulate,
    reproduce.reproduce,
    doctor.doctor,
    demo.demo,
)
_EPILOG = """\b
Every command also takes:
  --json   Print one JSON document on standard output, for errors too.
  --quiet  Show no progress.

Exit status: 0 done; 1 it ran, but missed its aim; 2 bad input; 3 no Julia.
"""
# typer does not export this class, and its versions keep it in different places.
_UsageError: Any = typer.BadParameter.__base__
_FAILURES: tuple[tuple[type[BaseException], str, Status], ...] = (
    (InputError, "input", Status.BAD_INPUT),
    (JuliaUnavailableError, "no-julia", Status.NO_JULIA),
    (JuliaError, "julia", Status.MISSED),
    (NumericalError, "numerical", Status.MISSED),
    (OSError, "system", Status.BAD_INPUT),
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, by default that of `sys.argv`, and return its exit status."""
    given = list(sys.argv[1:] if arguments is None else arguments)
    # These two are taken out first, so that they hold even when the rest cannot be parsed.
    end = given.index("--") if "--" in given else len(given)
    terminal = Terminal(as_json="--json" in given[:end], progress="--quiet" not in given[:end])
    rest = [word for word in given[:end] if word not in ("--json", "--quiet")] + given[end:]

    with quiet_streams(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SanodeWarning)
        try:
            result = _run(rest, terminal)
        except (Exception, KeyboardInterrupt) as error:
            result = _failure(error)
        return terminal.conclude(result, [str(warning.message) for warning in caught])


def _run(arguments: list[str], terminal: Terminal) -> Result:
    app = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback(invoke_without_command=True, epilog=_EPILOG)(_sanode)
    for command in _COMMANDS:
        takes_system = options.SubjectWords in command.__annotations__.values()
        app.command(epilog=_EPILOG, cls=ListsSystems if takes_system else None)(command)
    group = typer.main.get_command(app)
    with terminal.capturing_help() as help_text:
        try:
            with group.make_context("sanode", arguments, obj=terminal) as context:
                return group.invoke(context)
        except typer.Exit:
            return Result(document={"help": help_text.getvalue()})


def _sanode(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> Result | None:
    """Learn an ODE from trajectories, measure how far to trust it, and prove what can be proved.

    Start with `sanode demo`, or with `sanode fit YOUR_TABLE`.
    """
    if context.invoked_subcommand is not None:
        return None
    if version:
        return Result(f"sanode {__version__}", {"version": __version__})
    return Result(context.get_help(), {"help": context.get_help()})


def _failure(error: BaseException) -> Result:
    if isinstance(error, KeyboardInterrupt):
        return Result.failure("interrupted", "Interrupted.", Status.INTERRUPTED)
    if isinstance(error, BrokenPipeError):
        return Result()  # Whoever read the table has seen enough.
    if isinstance(error, _UsageError):
        command = error.ctx.command_path if error.ctx else "sanode"
        message = error.format_message().rstrip()
        stop = "" if message.endswith((".", "?", "?)", ".)")) else "."
        return Result.failure("usage", f"{message}{stop} See `{command} --help`.", Status.BAD_INPUT)
    if isinstance(error, MemoryError):
        message = "This does not fit in memory. Ask for fewer rows, or for a smaller width."
        return Result.failure("memory", message, Status.BAD_INPUT)
    for kind, name, status in _FAILURES:
        if isinstance(error, kind):
            return Result.failure(name, str(error), status)
    if environ.get("SANODE_DEBUG"):
        traceback.print_exception(error)
    message = (
        f"sanode has a bug ({type(error).__name__}: {error}). "
        "Run it again with SANODE_DEBUG=1 for a traceback, and please report that."
    )
    return Result.failure("internal", message, Status.MISSED)
