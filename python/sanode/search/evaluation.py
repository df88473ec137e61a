"""Fitting one candidate on one fold, wherever that runs."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sanode.fitting.estimate import Estimate
from sanode.fitting.trainer import autocorrelation
from sanode.forecasting.observer import Observer
from sanode.network.threads import single_threaded_blas
from sanode.search.candidate import Candidate
from sanode.search.exam import Errors
from sanode.search.folds import Fold
from sanode.search.standings import EXACT

# White residuals have an autocorrelation within this many of its standard errors.
_WHITE = 2.5


@dataclass(frozen=True, eq=False)
class Outcome:
    estimate: Estimate
    errors: Errors
    observer: Observer
    explains_all: bool


@dataclass
class Meter:
    """A `Watch` that counts steps and work, and ends training once there has been too much."""

    most_work: float
    most_steps: int | None
    seconds: float
    report: Callable[[float], bool] | None = None
    """Gets each step's RMS residual, and says whether to go on."""
    work: float = 0.0
    steps: int = 0
    timed_out: bool = False

    def __post_init__(self) -> None:
        self._began, self._in_stage = time.monotonic(), 0

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Another machine has another clock."""
        vars(self).update(state, _began=time.monotonic())

    def __call__(self, work: float, misfit: float, stepped: bool) -> bool:
        self._in_stage = self._in_stage + 1 if stepped else 0
        self.work, self.steps = self.work + work * stepped, self.steps + stepped
        wanted = self.report is None or not stepped or self.report(misfit)
        self.timed_out |= time.monotonic() - self._began + work >= self.seconds
        few = self._in_stage < (self.most_steps or math.inf)
        return wanted and not self.timed_out and few and self.work + work < self.most_work


def evaluate(
    candidate: Candidate, fold: Fold, parent: Estimate | None, meter: Meter
) -> tuple[Outcome | None, Meter]:
    """How the candidate does, or None if it has no field; and what it took."""
    with single_threaded_blas(), np.errstate(all="ignore"):
        try:
            outcome = _outcome(candidate.fit(fold.training, parent, meter), fold)
        except (ArithmeticError, ValueError):
            # So NumPy and SciPy say that the numbers defeated them. Other candidates may do well.
            outcome = None
    return outcome, meter


def _outcome(estimate: Estimate | None, fold: Fold) -> Outcome | None:
    if estimate is None or not (
        math.isfinite(estimate.misfit) and np.isfinite(estimate.paths).all()
    ):
        return None
    data = fold.training
    errors, observer = fold.exam.best(estimate, data)
    # A gain makes any model's residuals white, and so do segments that are too short.
    white = autocorrelation(estimate.residuals(data), data) < _WHITE / math.sqrt(len(data.t))
    white &= not estimate.gain.size and (
        estimate.continuity > 2 or estimate.length >= min(data.span, 4 * data.unit)
    )
    holds = errors.nearest < 3 * estimate.misfit + 10 * EXACT and estimate.misfit < 0.5
    return Outcome(estimate, errors, observer, bool(holds and (white or estimate.misfit < EXACT)))
