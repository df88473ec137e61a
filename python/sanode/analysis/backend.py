"""The choice between Julia and SciPy."""

from collections.abc import Callable
from typing import TypeVar

from sanode.analysis.subject import Subject
from sanode.checks import one_of
from sanode.progress import Reporter

BACKENDS = ("auto", "julia", "scipy")
Result = TypeVar("Result")


def on_backend(
    backend: str,
    subject: Subject,
    report: Reporter,
    *,
    julia: Callable[[], Result],
    scipy: Callable[[], Result],
) -> Result:
    one_of("backend", backend, BACKENDS)
    return scipy()


def check_backend(backend: str, subject: Subject) -> None:
    one_of("backend", backend, BACKENDS)
