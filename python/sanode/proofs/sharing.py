"""One proof on several Julias."""

import os
import threading
import time
from collections.abc import Callable

from sanode.bridge import session
from sanode.bridge.helpers import Call, Helpers

# Another Julia compiles for about ten seconds before it helps, which a short proof never repays.
_SECONDS_ALONE = 5.0
_USUAL_WORKERS = 8
_IDLE_SECONDS = 0.02


def share_out(
    step: Callable[[Call], bool],
    warm_up: Callable[[Call], object],
    goes_on: Callable[[], bool],
    show: Callable[[], None],
    workers: int | None = None,
) -> None:
    """Repeat `step`, which tells whether it found work, by default on one Julia for each core.

    A Julia that joins first does `warm_up`, so that nobody waits while it compiles.
    """
    ended, started = threading.Event(), time.monotonic()

    def work(call: Call) -> None:
        if not step(call):
            time.sleep(_IDLE_SECONDS)

    def assist(call: Call) -> None:
        warm_up(call)
        while not ended.is_set() and goes_on():
            work(call)

    with Helpers(assist) as helpers:
        try:
            while goes_on():
                show()
                work(session.call)
                if time.monotonic() - started > _SECONDS_ALONE:
                    helpers.start((workers or min(_cores(), _USUAL_WORKERS)) - 1)
        finally:
            ended.set()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
