"""The steps and the time that a fit has taken."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sanode import checks
from sanode.progress import Reporter

# Asked before a stage and after each step whether to take a step more. It gets the work of a step,
# the RMS residual, and whether a step was just taken.
Watch = Callable[[float, float, bool], bool]


class TimeUp(KeyboardInterrupt):
    """Raised at the time limit. Like Ctrl-C, it ends a fit with the best model so far."""


class TimeLimit(float):
    """Seconds since it was made. The fits that make up one `fit` share it."""

    def __init__(self, seconds: float) -> None:
        self.began, self.share = time.monotonic(), 1.0

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.began

    @property
    def used(self) -> float:
        return self.seconds / self

    @contextmanager
    def keeping(self, share: float) -> Iterator[None]:
        """Work inside leaves this share of the remaining time for later."""
        before = self.share
        self.share -= share * max(before - self.used, 0)
        try:
            yield
        finally:
            self.share = before


def checked_time_limit(value: object) -> TimeLimit:
    if isinstance(value, TimeLimit):
        return value
    return TimeLimit(math.inf if value is None else checks.positive("time_limit", value))


class Tally:
    """Counts optimizer steps over a whole fit, and shows them under the current `label`."""

    def __init__(
        self, show: Reporter, time_limit: TimeLimit | None = None, watch: Watch = lambda *_: True
    ) -> None:
        self.show, self.watch, self.steps = show, watch, 0
        self.label = "Training"
        self.fraction: float | None = None
        """The share of the fit that is done. Without it, the stage's share is shown."""
        self.time_limit = checked_time_limit(time_limit)
        self.stop: KeyboardInterrupt | None = None
        """What cut the fit short, if anything did."""

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C was pressed."""
        return self.stop is not None and not isinstance(self.stop, TimeUp)

    @property
    def stop_cause(self) -> str:
        return "Training was interrupted" if self.interrupted else str(self.stop)

    def count(self, misfit: float, stage_fraction: float) -> None:
        self.steps += 1
        fraction = stage_fraction if self.fraction is None else self.fraction
        self.show(f"{self.label}: RMS residual {misfit:.1e}", fraction)
        if self.time_limit.used > self.time_limit.share:
            raise self.time_up()

    def time_up(self) -> TimeUp:
        return TimeUp(f"The time limit of {self.time_limit:g} s cut training short")
