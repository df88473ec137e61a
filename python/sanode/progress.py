"""Progress reports: silent by default, a bar on standard error on request."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Called with what is being done and the fraction of the whole that is finished, if known.
Reporter = Callable[[str, float | None], None]
Progress = bool | Reporter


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

    from rich import progress as bars
    from rich.console import Console

    console = Console(stderr=True)
    live = console.is_terminal or console.is_jupyter
    with bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TimeElapsedColumn(),
        console=console,
        disable=not live,
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task("", total=None)
        logged = ""

        def show(label: str, fraction: float | None) -> None:
            nonlocal logged
            total = None if fraction is None else 1
            bar.update(task, description=label, completed=fraction, total=total)
            # A log file cannot hold a bar: give it a line for each stage, the text before ":".
            stage = label.partition(":")[0]
            if not live and stage != logged:
                console.print(label, markup=False, highlight=False, emoji=False)
                logged = stage

        yield show
