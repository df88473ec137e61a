"""What a command prints: text or one JSON document, with warnings and errors on standard error."""

import io
import json
import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, TextIO

from sanode.cli.flag_advice import with_flags
from sanode.text import printable


class Status(IntEnum):
    DONE = 0
    MISSED = 1
    BAD_INPUT = 2
    NO_JULIA = 3
    INTERRUPTED = 130


@dataclass(frozen=True)
class Result:
    """A command's outcome, as `text` for people and as a `document` for --json."""

    text: str = ""
    document: dict[str, Any] = field(default_factory=dict)
    status: Status = Status.DONE
    aside: str = ""
    """Text for standard error."""

    @classmethod
    def failure(cls, kind: str, message: str, status: Status) -> "Result":
        message = with_flags(message)
        return cls("", {"error": message, "error_kind": kind}, status, f"error: {message}")


@dataclass(frozen=True)
class Terminal:
    as_json: bool
    progress: bool

    def say(self, text: object) -> None:
        """Print a part of the result early. The JSON document must hold the same facts."""
        if not self.as_json:
            _print(f"{text}\n", sys.stdout)

    def conclude(self, result: Result, warnings: list[str]) -> int:
        """Print the result, and each warning that it does not already show."""
        warnings = list(dict.fromkeys(map(with_flags, warnings)))
        text, output = with_flags(result.text), ""
        for warning in warnings:
            if self.as_json or printable(warning) not in text:
                _print(f"warning: {warning}", sys.stderr)
        if self.as_json:
            document = result.document | {"warnings": warnings, "exit_status": int(result.status)}
            output = json.dumps(_strict(document), allow_nan=False)
        try:
            _print(output or text, sys.stdout)
        except OSError as error:
            _print(f"error: Cannot write the output: {error.strerror or error}.", sys.stderr)
            return int(Status.BAD_INPUT)
        _print(result.aside, sys.stderr)
        return int(result.status)

    @contextmanager
    def capturing_help(self) -> Iterator[io.StringIO]:
        """With --json, what else is printed is held back: --help's text, or a library's chatter."""
        held = io.StringIO()
        with redirect_stdout(held) if self.as_json else nullcontext():
            yield held


@contextmanager
def quiet_streams() -> Iterator[None]:
    """Neither a closed pipe nor a name that the terminal cannot encode may cost a result."""
    stdout = sys.stdout or io.StringIO()
    if isinstance(stdout, io.TextIOWrapper):
        stdout.reconfigure(errors="backslashreplace")
        if isinstance(stdout.buffer, io.FileIO):
            # Unbuffered text loses the rest of a short write in silence. A buffer tries again.
            file = io.FileIO(stdout.fileno(), "w", closefd=False)
            stdout = io.TextIOWrapper(io.BufferedWriter(file), stdout.encoding, stdout.errors)
    stderr: Any = _Forgiving(sys.stderr or io.StringIO())
    with redirect_stdout(stdout), redirect_stderr(stderr):
        yield


class _Forgiving:
    """A stream that drops what cannot be written."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        with suppress(OSError):
            _write(text, self._stream)
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def _print(text: str, stream: TextIO) -> None:
    lines = "\n".join(map(printable, text.split("\n")))
    with suppress(BrokenPipeError):
        _write(f"{lines}\n" if text else "", stream)


def _write(text: str, stream: TextIO) -> None:
    try:
        stream.write(text)
        stream.flush()
    except OSError:
        # Python flushes again on exit, and would complain of what is still in the buffer.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise


def _strict(value: Any) -> Any:
    """JSON has no NaN and no infinity, so they become text, as in a model file."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
