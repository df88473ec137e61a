"""The choice between Julia and SciPy."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from sanode.bridge import session
from sanode.checks import one_of
from sanode.dynamics.subject import Subject
from sanode.errors import InputError, NumericalError
from sanode.progress import Reporter

BACKENDS = ("auto", "julia", "scipy")
Result = TypeVar("Result")


def check_backend(backend: str, subject: Subject, report: Reporter) -> None:
    """Refuse a backend that cannot serve, before any work is spent."""
    if one_of("backend", backend, BACKENDS) != "julia":
        return
    if not subject.smooth:
        raise InputError(
            "Julia's solvers need a smooth field, and ReLU has kinks. "
            'Use backend="scipy", or a tanh or sigmoid network.'
        )
    session.start(report, download=True)


def on_backend(
    backend: str,
    subject: Subject,
    report: Reporter,
    *,
    julia: Callable[[], Result],
    scipy: Callable[[], Result],
) -> Result:
    """Only "auto" falls back: it takes Julia if that needs no download and can do the job."""
    if backend == "julia":
        return julia()
    if backend == "auto" and subject.smooth and session.is_available(report):
        # Stiff equations and kinks such as sqrt(x**2) defeat Taylor series, but not SciPy.
        with suppress(NumericalError):
            return julia()
    return scipy()
