"""A cycle model run for many periods beside its target."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sanode import checks
from sanode.analysis.flows import Dynamics, paired
from sanode.checks import Array
from sanode.dynamics.simulation import simulate
from sanode.encoding import to_plain
from sanode.errors import InputError
from sanode.models.piecewise import distances
from sanode.text import Summarized, summary

_SAMPLES_A_PERIOD = 64
_MOST_PERIODS = 100_000


@dataclass(frozen=True, repr=False, eq=False)
class Deployment(Summarized):
    """Measured at the times `t` since the launch. Errors are infinite once the model diverges."""

    t: Array
    states: Array
    error: Array
    """The distance to the target's trajectory from the same state."""
    distance: Array
    """The distance to the target's cycle, whatever the phase."""
    stroboscopic_error: Array
    """`error` after 0, 1, 2, … whole periods of the target."""
    growth: float
    """The slope of `stroboscopic_error` a period, until it passes half the cycle's diameter."""
    phase: float

    def to_dict(self) -> dict[str, Any]:
        """The figures, without the curves between the period marks."""
        figures = {
            "phase": self.phase,
            "largest_error": float(self.error.max()),
            "final_distance": float(self.distance[-1]),
            "growth": self.growth,
            "stroboscopic_error": self.stroboscopic_error.tolist(),
        }
        return {"status": "measured", **to_plain(figures)}

    def __str__(self) -> str:
        rows = [
            ("error", f"at most {self.error.max():.3g}, and {self.error[-1]:.3g} at the end"),
            ("growth", f"{self.growth:.3g} a period"),
            ("distance to the cycle", f"{self.distance[-1]:.3g} at the end"),
        ]
        periods = len(self.stroboscopic_error) - 1
        return summary(f"{periods} periods from phase {self.phase:g} (measured)", rows)


def deploy(
    model: object,
    target: object,
    x0: ArrayLike,
    *,
    periods: int = 8,
    phase: float = 0.0,
    backend: str = "auto",
) -> Deployment:
    """Run the model and the target from `x0` for whole periods of the target's cycle.

    `phase` is the model's time at the launch, as a fraction of a period: 0 as in training,
    and 0.5 for half a period later. `backend` integrates the target, as in `simulate`.
    """
    learned, true = paired(model, target)
    start = true.subject.state("x0", x0)
    periods = checks.whole_number("periods", periods, most=_MOST_PERIODS)
    if isinstance(phase, bool) or not isinstance(phase, Real) or not 0 <= float(phase) <= 1:
        raise InputError(f"phase is a share of a period, from 0 to 1, not {phase!r}.")
    t = _times(learned, true, periods, phase)
    source = true.model or true.subject
    return compared(learned, true, simulate(source, start, t, backend).x[0], periods, float(phase))


def compared(
    learned: Dynamics, true: Dynamics, expected: Array, periods: int, phase: float = 0.0
) -> Deployment:
    """`deploy`, given the target's states at even times through `periods` periods."""
    each = (len(expected) - 1) // periods
    t = _times(learned, true, periods, phase, each)
    states = learned.flow(expected[:1], t)[0]
    error = distances(states, expected)
    growth = _growth(error[::each], true.cycle.diameter)
    distance = true.cycle.distance(states)
    return Deployment(t - t[0], states, error, distance, error[::each], growth, phase)


def _times(
    learned: Dynamics, true: Dynamics, periods: int, phase: float, each: int = _SAMPLES_A_PERIOD
) -> Array:
    launch = learned.epoch + phase * (learned.clock_period or true.orbit.period)
    return launch + np.linspace(0, periods * true.orbit.period, periods * each + 1)


def _growth(errors: Array, diameter: float) -> float:
    """Past half the diameter the phase is wrapping, and the error only swings."""
    wrapped = np.flatnonzero(errors > diameter / 2)
    rising = errors[: max(wrapped[0], 2)] if wrapped.size else errors
    if not np.isfinite(rising).all():
        return math.inf
    return float(np.polyfit(np.arange(len(rising)), rising, 1)[0])
