"""One running Julia: start it, exchange messages with it, end it."""

import contextlib
import io
import math
import os
import queue
import re
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import IO, Any

from sanode.bridge import supervisor, wire
from sanode.bridge.hosts import Host
from sanode.bridge.juliacall_host import COMPILING
from sanode.errors import JuliaError
from sanode.progress import Reporter
from sanode.text import printable

_LOG_LINES = 30
_FIRST_ERROR_LINES = 8
# How Julia, Python and a crash each begin to report an error.
_ERROR = re.compile(r"\bERROR\b|(Error|Exception)\b.*:|\bsignal \(?\d")
_LINE_LENGTH = 300
_CHUNK = 1 << 20
# Waits are cut into slices, because on Windows Ctrl-C does not interrupt one.
WAIT_SLICE = 0.2


class _Log:
    """The last lines that Julia printed, and its first error, which a stack trace would bury."""

    def __init__(self) -> None:
        self._count = 0
        self._first_error: list[tuple[int, str]] = []
        self._last: deque[tuple[int, str]] = deque(maxlen=_LOG_LINES)

    def append(self, line: str) -> None:
        self._count += 1
        kept = self._first_error
        if len(kept) < _FIRST_ERROR_LINES and (kept or _ERROR.search(line)):
            kept.append((self._count, line))
        self._last.append((self._count, line))

    def lines(self) -> list[str]:
        kept = dict(self._first_error) | dict(self._last.copy())
        shown: list[str] = []
        for number in sorted(kept):
            shown += ["…", kept[number]] if shown and number - 1 not in kept else [kept[number]]
        return shown


class JuliaProcess:
    """After any exception from `await_greeting` or `exchange`, call `stop`."""

    def __init__(self, host: Host) -> None:
        self.host = host
        self.status: int | None = None
        self._log = _Log()
        self._events: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self._ended = threading.Event()
        self._stopping = threading.Lock()
        try:
            # In a session of its own, a Ctrl-C at the user's prompt leaves an idle Julia alone.
            # Unbuffered pipes hold no lock that a fork could copy in the locked state.
            self._child = subprocess.Popen(
                [sys.executable, "-I", "-S", supervisor.__file__, str(os.getpid()), *host.command],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                bufsize=0,
                env=os.environ | host.environment,
                start_new_session=True,
            )
        except OSError as error:
            raise JuliaError(f"Julia's process could not be started: {error}") from error
        assert self._child.stdin and self._child.stdout and self._child.stderr
        self._pipes = (self._child.stdin, self._child.stdout, self._child.stderr)
        self._readers = [
            threading.Thread(target=read, args=(pipe,), name="sanode-julia", daemon=True)
            for read, pipe in zip((self._read_frames, self._read_log), self._pipes[1:], strict=True)
        ]
        for reader in self._readers:
            reader.start()

    @property
    def group_id(self) -> int:
        return self._child.pid

    @property
    def alive(self) -> bool:
        return self.status is None and not self._ended.is_set()

    def await_greeting(self, on_line: Callable[[str], None]) -> None:
        self._next_frame(self.host.seconds_to_start, on_line)

    def exchange(self, request: bytes, report: Reporter) -> wire.Message:
        """Send a request and wait for its reply, passing progress messages to `report`."""
        self._log = _Log()
        unsent = memoryview(wire.counted(request))
        # If Julia is gone, the wait below says so, and why.
        with contextlib.suppress(OSError):
            while unsent:
                unsent = unsent[self._pipes[0].write(unsent[:_CHUNK]) :]
        while True:
            try:
                message = wire.decode(self._next_frame(math.inf, lambda line: None))
            except ValueError as error:
                raise JuliaError(f"Julia sent a damaged reply: {error}.") from error
            if "progress" not in message:
                return message
            fraction = float(message["fraction"])
            report(message["progress"], None if math.isnan(fraction) else fraction)

    def stop(self) -> None:
        """Julia holds nothing that needs saving, so it is simply killed. Any thread may do it."""
        with self._stopping:
            if self.status is None:
                self._kill()

    def _kill(self) -> None:
        # The supervisor is reaped only afterwards, so its id cannot have been reused.
        with contextlib.suppress(ProcessLookupError, PermissionError):
            supervisor.end_tree(self._child.pid)
        self.status = self._child.wait()
        for reader in self._readers:
            reader.join(timeout=2)
        self.close_pipes()

    def close_pipes(self) -> None:
        for pipe in self._pipes:
            pipe.close()

    def _next_frame(self, seconds: float, on_line: Callable[[str], None]) -> bytes:
        """Give up after `seconds` without news. A line that is only repeated is none."""
        latest, since = None, time.monotonic()
        while time.monotonic() - since < seconds:
            try:
                kind, content = self._events.get(timeout=WAIT_SLICE)
            except queue.Empty:
                continue
            if kind == "frame":
                return content
            if kind == "end":
                self.stop()
                raise JuliaError(f"Julia stopped {_cause(self.status)}.{self._last_words()}")
            if content != latest:
                latest, since = content, time.monotonic()
            if content == COMPILING or content.startswith("Precompiling"):
                seconds = max(seconds, self.host.seconds_to_compile)
            on_line(content)
        raise JuliaError(
            f"Julia was not ready, and said nothing new for {seconds:g} s. SANODE_JULIA_TIMEOUT "
            f"sets that limit.{self._last_words()}"
        )

    def _last_words(self) -> str:
        lines = self._log.lines()
        return " It said:" + "".join(f"\n    {line}" for line in lines) if lines else ""

    def _read_frames(self, pipe: IO[bytes]) -> None:
        def take(count: int) -> bytes:
            content = io.BytesIO()
            while content.tell() < count:
                if not content.write(pipe.read(min(count - content.tell(), _CHUNK))):
                    raise EOFError
            return content.getvalue()

        try:
            # A wrapper script may print before Julia does.
            seen = b""
            while seen != wire.GREETING:
                seen = (seen + take(1))[-len(wire.GREETING) :]
            self._events.put(("frame", b""))
            while True:
                (length,) = wire.INTEGER.unpack(take(wire.INTEGER.size))
                self._events.put(("frame", take(length)))
        except (EOFError, OSError, ValueError):
            self._ended.set()
            self._events.put(("end", None))

    def _read_log(self, pipe: IO[bytes]) -> None:
        with contextlib.suppress(OSError, ValueError):
            while raw := pipe.readline(_LINE_LENGTH):
                if line := printable(raw.decode(errors="replace").strip()):
                    self._log.append(line)
                    self._events.put(("log", line))


def _cause(status: int | None) -> str:
    number = abs(status or 0) % 128
    if status is not None and not 0 <= status <= 128 and number in signal.valid_signals():
        return f"on signal {number} ({signal.strsignal(number)})"
    return f"with exit status {status}"
