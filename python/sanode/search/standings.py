"""What has been tried, and which of it is best, given the noise in the comparison."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sanode.checks import Array
from sanode.fitting.estimate import Estimate
from sanode.fitting.recipe import Recipe
from sanode.fitting.training_data import TrainingData
from sanode.forecasting.observer import Observer
from sanode.network.drive import Timing
from sanode.search.candidate import Candidate
from sanode.search.linear.state_space import has_feedthrough

# Differences in the logarithm of the error: one that no user would miss, a clear one, and more.
SLIGHT, CLEAR, FAR_WORSE = 0.03, 0.3, math.log(2)
# In the same measure: a forecast that is hardly better than the mean.
LOST = math.log(0.6)
# An RMS residual, in standard deviations, that is the data's own rounding.
EXACT = 1e-6

# The round in which a candidate is due. Cheap ones come first.
Proposal = tuple[int, Candidate]


class Repeats(NamedTuple):
    """How the data repeat, and how a cycle is to be trained."""

    period: float
    cleanly: bool
    recipe: Recipe


@dataclass(frozen=True)
class Brief:
    """What the user has settled. None leaves it to the search."""

    hidden: int | None
    neurons: int | None
    activation: str
    timing: Timing
    finds_between: bool
    finds_dead_times: bool
    seed: int
    repeats: Repeats | None = None
    """Without it, no cycle is a candidate."""

    @property
    def allows_terms(self) -> bool:
        return self.neurons is None and self.activation != "relu"


@dataclass(frozen=True, eq=False)
class Trial:
    """A candidate's estimate on each fold, and how they forecast."""

    candidate: Candidate
    estimates: list[Estimate]
    observer: Observer
    losses: Array
    """The logarithm of the forecast error; then the same with each block of time left out."""
    explains_all: bool
    """Whether it leaves only rounding or white noise, and forecasts as well as that."""
    inputs_are_steps: bool = False
    first_loss: float = math.inf
    """That on the first fold alone."""

    @property
    def estimate(self) -> Estimate:
        return self.estimates[0]

    @property
    def loss(self) -> float:
        return float(self.losses[0])

    @property
    def hidden(self) -> int:
        return self.estimate.field.dim - len(self.observer.noise)

    @property
    def width(self) -> int:
        return self.estimate.field.width

    @property
    def is_linear(self) -> bool:
        own = self.estimate.field
        return own.is_linear and (own.output is None or own.output.is_affine)

    @property
    def is_exact(self) -> bool:
        return self.explains_all and self.estimate.misfit < EXACT

    @property
    def is_sparse(self) -> bool:
        return self.estimate.size <= 3 * self.estimate.field.dim

    @cached_property
    def complexity(self) -> float:
        """Its weights. Hidden states count too, since one sample then no longer gives a start."""
        late = np.count_nonzero(self.estimate.timing.dead_times)
        # Steps are likely held between samples, other inputs smooth, and few have feedthrough.
        odd = (self.estimate.timing.between == "hold") != self.inputs_are_steps
        oddities = int(odd) + has_feedthrough(self.estimate)
        return (
            (max(self.candidate.freedom(self.estimate), 1) + late)
            * (2 if self.hidden else 1)
            * 1.3**oddities
            # Correlated residuals leave each weight less certain, which a noise model mends.
            * (math.sqrt(self.estimate.redundancy) if self.estimate.field.inputs else 1)
        )

    def noise_beside(self, other: "Trial") -> float:
        """The jackknife's standard error of the difference of their losses."""
        differences = (self.losses - other.losses)[1:]
        return (
            math.sqrt((len(differences) - 1) * differences.var()) if len(differences) > 1 else 0.0
        )

    def beats(self, other: "Trial | None", margin: float = SLIGHT) -> bool:
        """Whether it is better by more than the `margin` and a standard error."""
        return other is None or other.loss - self.loss > margin + self.noise_beside(other)


def chosen(trials: Iterable[Trial]) -> Trial | None:
    """The simplest within a standard error of the best: Breiman's one-standard-error rule.

    One that is hardly simpler gets only a part of that allowance.
    """
    trials = list(trials)
    if not trials:
        return None
    best = min(trials, key=lambda trial: trial.loss)

    def is_as_good(trial: Trial) -> bool:
        saving = math.log(best.complexity / trial.complexity)
        allowed = min(2 * saving, 1) * best.noise_beside(trial) + SLIGHT * saving
        return trial is best or trial.loss - best.loss <= allowed

    return min(filter(is_as_good, trials), key=lambda trial: (trial.complexity, trial.loss))


@dataclass
class Standings:
    """What the families read. `data` are those that the first fold trains on."""

    brief: Brief
    data: TrainingData
    trials: list[Trial] = field(default_factory=list)
    cycles: list[Trial] = field(default_factory=list)
    """Apart from the other trials, since nothing grows from them."""
    tried: set[Candidate] = field(default_factory=set)
    """Also those that failed."""

    def among(self, wanted: Callable[[Trial], object]) -> list[Trial]:
        return [trial for trial in self.trials if wanted(trial)]

    def best(self, wanted: Callable[[Trial], object] = lambda _: True) -> Trial | None:
        return chosen(self.among(wanted))

    def lowest(self, wanted: Callable[[Trial], object] = lambda _: True) -> Trial | None:
        return min(self.among(wanted), key=lambda trial: trial.loss, default=None)

    def of(self, candidate: Candidate | None) -> Trial | None:
        return next((trial for trial in self.trials if trial.candidate == candidate), None)

    def allows(self, hidden: int) -> bool:
        return self.brief.hidden in (None, hidden)

    @property
    def leader(self) -> Trial | None:
        """The best of those that are as the user asked."""
        # A form that explains all is better known from its longer segments, whatever the luck.
        shorter = {
            t.candidate.parent for t in self.trials if t.candidate.keeps_form and t.explains_all
        }
        fitting = self.among(
            lambda t: self.allows(t.hidden) and (t.explains_all or t.candidate not in shorter)
        )
        return chosen([trial for trial in fitting if trial.width == self.brief.neurons] or fitting)

    @property
    def is_settled(self) -> bool:
        """Whether nothing is left for a larger field to explain."""
        leader = self.leader
        return (
            leader is not None
            and leader.explains_all
            and self.brief.neurons in (None, leader.width)
        )
