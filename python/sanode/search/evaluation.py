"""Fitting one candidate on one fold, wherever that runs."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from sanode.checks import Array
from sanode.fitting.estimate import Estimate
from sanode.forecasting.observer import Observer
from sanode.network.threads import single_threaded_blas
from sanode.search.candidate import Candidate
from sanode.search.exam import Exam, likely_memories
from sanode.search.folds import Fold
from sanode.search.standings import CLEAR, EXACT, FAR_WORSE

# A fold of scant data lacks events that occur only once, so its error is too harsh. As in Efron's
# .632 rule the training error has a share, but here in the logarithm, and only so far.
_SCANT_ROWS, _TRAINING_SHARE, _MOST_GAP = 1500, 0.368, 2.0
_LAGS, _LEVEL = 20, 0.003
# A few residuals pass for white whatever they are, so they must be about the noise's size too.
_BEYOND_NOISE = 5.0


@dataclass(frozen=True, eq=False)
class Outcome:
    estimate: Estimate
    losses: Array
    observer: Observer
    explains_all: bool
    handicap: float
    """Added to the logarithm of its error, for a fault that the error itself does not show."""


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
            outcome = _outcome(candidate, candidate.fit(fold.training, parent, meter), fold)
        except (ArithmeticError, ValueError):
            # So NumPy and SciPy say that the numbers defeated them. Other candidates may do well.
            outcome = None
    return outcome, meter


def _outcome(candidate: Candidate, estimate: Estimate | None, fold: Fold) -> Outcome | None:
    if estimate is None or not (
        math.isfinite(estimate.misfit) and np.isfinite(estimate.paths).all()
    ):
        return None
    data = fold.training
    errors, observer = fold.exam.best(estimate, data, likely_memories(estimate, data))
    losses = errors.losses(data.is_driven)
    familiar = Exam(data, np.zeros(len(data.runs), np.int64))
    is_scant = len(data.t) < _SCANT_ROWS
    if data.is_driven and is_scant:
        gap = losses[0] - familiar.errors(estimate, observer).losses(True)[0]
        losses -= _TRAINING_SHARE * np.clip(gap, 0, _MOST_GAP)
    # A gain makes any model's residuals white, and so do segments that are too short.
    white = _is_white(estimate.residuals(data))
    white &= not estimate.gain.size and (
        estimate.continuity > 2 or estimate.length >= min(data.span, 4 * data.unit)
    )
    white &= data.is_driven or estimate.misfit < _BEYOND_NOISE * data.noise.max()
    holds = errors.nearest < 3 * estimate.misfit + 10 * EXACT and estimate.misfit < 0.5
    explains_all = bool(holds and ((white and not errors.falters) or estimate.misfit < EXACT))
    explains_all |= math.exp(losses[0]) < candidate.allowed_error(estimate, data)
    suspect = data.is_driven and not (estimate.field.is_linear or explains_all)
    runs_away = suspect and (familiar if is_scant else fold.exam).runs_away(estimate, observer)
    handicap = FAR_WORSE * runs_away + CLEAR * errors.falters
    return Outcome(estimate, losses, observer, explains_all, handicap)


def _is_white(residuals: Array) -> bool:
    """The portmanteau test of Box and Pierce, for each column."""
    for column in residuals.T:
        column = column[~np.isnan(column)]
        lags = range(1, min(_LAGS, len(column) // 4) + 1)
        # Free starts leave a slight correlation at every lag, which is no fault of the field.
        found = [
            max(abs(column[k:] @ column[:-k]) / (column @ column + 1e-300) - 0.02, 0) for k in lags
        ]
        if lags and len(column) * np.sum(np.square(found)) > scipy.special.chdtri(
            len(lags), _LEVEL
        ):
            return False
    return True
