"""Progress reports: silent by default, and on request a bar, or lines, on standard error."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Event, Thread
from typing import TYPE_CHECKING

from sanode.text import printable

if TYPE_CHECKING:
    from rich.console import Console

# Called with what is being done and the fraction of the whole that is finished, if known.
Reporter = Callable[[str, float | None], None]
Progress = bool | Reporter

# Seconds between lines, where there is no terminal for a bar. Each pause is twice the last.
_FIRST_PAUSE, _LONGEST_PAUSE = 10.0, 120.0


def silent(label: str, fraction: float | None) -> None:
    """The reporter that shows nothing."""


@contextmanager
def reporting(progress: Progress) -> Iterator[Reporter]:
    """Turn a public function's `progress` argument into a reporter."""
    if callable(progress):
        yield progress
        return
    if not progress:
        yield silent
        return

    from rich.console import Console

    console = Console(stderr=True)
    shown = _bar if console.is_terminal or console.is_jupyter else _occasional_lines
    with shown(console) as show:
        yield show


@contextmanager
def _bar(console: "Console") -> Iterator[Reporter]:
    from rich import progress as bars

    with bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TimeElapsedColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task("", total=None)

        def show(label: str, fraction: float | None) -> None:
            total = None if fraction is None else 1
            bar.update(task, description=label, completed=fraction, total=total)

        yield show


@contextmanager
def _occasional_lines(console: "Console") -> Iterator[Reporter]:
    """For a file or a pipe. A thread writes them, since a long step may report nothing."""
    done, latest = Event(), "Working"

    def show(label: str, fraction: float | None) -> None:
        nonlocal latest
        latest = label if fraction is None else f"{label} ({fraction:.0%})"

    def write_lines() -> None:
        start, pause = time.monotonic(), _FIRST_PAUSE
        while not done.wait(pause):
            console.out(f"[{time.monotonic() - start:.0f} s] {printable(latest)}", highlight=False)
            pause = min(2 * pause, _LONGEST_PAUSE)

    writer = Thread(target=write_lines, name="sanode progress", daemon=True)
    writer.start()
    try:
        yield show
    finally:
        done.set()
        writer.join()
