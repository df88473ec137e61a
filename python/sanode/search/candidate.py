"""A candidate is a frozen value, and fitting it is a pure function of it and of the data."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from sanode.fitting.estimate import Estimate
from sanode.fitting.trainer import Stage, Watch, train
from sanode.fitting.training_data import TrainingData
from sanode.search.linear.stability import staying_stable

# In the data's unit of time, in which a cycle takes about 2π. Over the first length even a rough
# field stays near the data. Inputs keep a model in step, so it can be trained on the second.
FIRST_LENGTH, _DRIVEN_LENGTH = 1.5, 60.0
# Links of this weight make a chain of segments one simulation.
_STIFF_LINKS = 30.0
# A mode may grow by e to this power over a segment, before it swamps all else there.
_MOST_GROWTH = 2.0


@dataclass(frozen=True)
class Candidate(ABC):
    parent: "Candidate | None"
    """The one whose estimate this one starts from."""

    is_cycle: ClassVar[bool] = False
    is_shot: ClassVar[bool] = True
    """Whether its weights come from multiple shooting, which can then go on from them."""

    @property
    @abstractmethod
    def label(self) -> str: ...

    @abstractmethod
    def fit(self, data: TrainingData, parent: Estimate | None, watch: Watch) -> Estimate | None:
        """None if these data have no such field."""

    def finish(self, start: Estimate, data: TrainingData, watch: Watch) -> Estimate:
        """Go on with more data, of which `start` has the paths."""
        if self.parent is not None and self.keeps_form:
            return self.parent.finish(start, data, watch)
        return train(
            start, data, [staying_stable(same_stage(start, 60, 0.003), start, data)], watch
        )

    @property
    def keeps_form(self) -> bool:
        """Whether it has its parent's terms, and only trains them in another way."""
        return False

    def allowed_error(self, estimate: Estimate, data: TrainingData) -> float:
        """A forecast error with which it leaves nothing to look for, whatever its residuals."""
        return 0.0

    def freedom(self, estimate: Estimate) -> float:
        """How many weights its field is worth, where the simpler of two is preferred."""
        return estimate.size if self.form is self else self.form.freedom(estimate)

    @property
    def form(self) -> "Candidate":
        """The nearest of itself and its ancestors that chose terms."""
        return self.parent.form if self.parent is not None and self.keeps_form else self


@dataclass(frozen=True)
class Child(Candidate):
    """A candidate that needs a parent."""

    parent: Candidate

    @abstractmethod
    def grow(self, parent: Estimate, data: TrainingData, watch: Watch) -> Estimate | None: ...

    def fit(self, data: TrainingData, parent: Estimate | None, watch: Watch) -> Estimate | None:
        assert parent is not None
        return self.grow(parent, data, watch)


def same_stage(estimate: Estimate, steps: int, least_gain: float = 0.03) -> Stage:
    return Stage(estimate.length, steps, least_gain, estimate.continuity)


def reach(estimate: Estimate, data: TrainingData) -> float:
    """For how long training held it to one solution: a segment, or more if the links are stiff."""
    return estimate.length * max(
        estimate.continuity / math.sqrt(estimate.length / data.interval + 4), 1
    )


def simulation_stage(data: TrainingData, growth: float, steps: int) -> Stage:
    """Training on the error of whole simulations, for a plant whose modes grow at this rate."""
    longest = _MOST_GROWTH / growth if growth > 0 else math.inf
    # Sixteen segments fill the lanes of two threads.
    length = min(_DRIVEN_LENGTH * data.unit, len(data.t) * data.interval / 16, longest)
    return Stage(length, steps, continuity=_STIFF_LINKS)
