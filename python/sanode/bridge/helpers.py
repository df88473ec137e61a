"""More Julias beside the session's own, for work that divides among cores."""

import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from sanode.bridge import session, wire
from sanode.bridge.process import JuliaProcess
from sanode.errors import JuliaError
from sanode.progress import silent

Call = Callable[[str, Mapping[str, Any]], wire.Message]


class Helpers:
    """Each runs `work(call)` on a thread. One that fails just stops: the caller does the rest."""

    def __init__(self, work: Callable[[Call], None]) -> None:
        self._work = work
        self._started: list[tuple[JuliaProcess, threading.Thread]] = []

    def start(self, count: int) -> None:
        """Have this many in all."""
        with suppress(JuliaError):
            while len(self._started) < count:
                process = JuliaProcess(session.start(download=False).host)
                thread = threading.Thread(target=self._run, args=(process,), daemon=True)
                self._started.append((process, thread))
                thread.start()

    def __enter__(self) -> "Helpers":
        return self

    def __exit__(self, *_: object) -> None:
        for process, thread in self._started:
            process.stop()
            thread.join()

    def _run(self, process: JuliaProcess) -> None:
        def call(operation: str, request: Mapping[str, Any]) -> wire.Message:
            reply = process.exchange(wire.encode({**request, "operation": operation}), silent)
            if "error" in reply:
                raise JuliaError(reply["error"])
            return reply

        with suppress(JuliaError):
            process.await_greeting(lambda line: None)
            self._work(call)
