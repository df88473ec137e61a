"""The Floquet strategy's network, for data that repeat: it is trained to have a stable cycle."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sanode.data.curve import Curve
from sanode.data.delay import copies
from sanode.data.trajectories import Trajectories
from sanode.fields.field import Field
from sanode.fitting.estimate import Estimate
from sanode.fitting.recipe import Recipe
from sanode.fitting.tally import Tally
from sanode.fitting.trainer import Stage, Watch, train
from sanode.fitting.training_data import TrainingData
from sanode.models.cycle import CycleModel
from sanode.network.drive import Timing
from sanode.progress import silent
from sanode.search.candidate import FIRST_LENGTH, Candidate
from sanode.search.families.oscillator import Oscillator
from sanode.search.standings import CLEAR, LOST, Proposal, Standings, Trial
from sanode.strategies import holdout
from sanode.strategies.floquet.cycle_data import prepare
from sanode.strategies.floquet.fit import trained
from sanode.strategies.floquet.led_columns import FOLLOWS
from sanode.strategies.survey import Surveyed
from sanode.strategies.symptoms import dies_away

# The most Gauss–Newton steps in a stage of a cycle that is only there to be judged.
_TRIAL_STEPS = 25


@dataclass(frozen=True, eq=False)
class CycleEstimate(Estimate):
    model: CycleModel | None = None
    has_slaves: bool = False


@dataclass(frozen=True)
class Cycle(Candidate):
    encoding: str
    period: float
    recipe: Recipe
    seed: int

    is_cycle = True

    @property
    def label(self) -> str:
        return "a stable cycle"

    def fit(self, data: TrainingData, parent: Estimate | None, watch: Watch) -> Estimate | None:
        runs = Surveyed(Trajectories(*map(list, zip(*data.runs, strict=True))))
        prepared = prepare(runs, self.encoding, self.period, True)
        tally = Tally(silent, None, watch)
        model, attempt = trained(runs, prepared, quick(self.recipe), self.seed, tally)
        paths = data.whole
        if (delay := model.delay) is not None:
            curves = map(Curve, data.by_run(data.t), data.by_run(paths), [1.0] * len(data.runs))
            earlier = -delay.lag * np.arange(1.0, delay.dimension)
            paths = np.hstack([paths, np.vstack([copies(curve, earlier) for curve in curves])])
        field = _from_time_zero(model._field(0), model.starts[0], paths)
        found = CycleEstimate(field, paths, Timing("linear", ()), misfit=1e-3, model=model)
        start = replace(found, has_slaves=bool(attempt.leaders)).believing(data)
        # A stage without steps only finds its paths.
        return train(start, data, [Stage(FIRST_LENGTH * data.unit, 0)], lambda *_: True)

    def allowed_error(self, estimate: Estimate, data: TrainingData) -> float:
        """What slaved variables miss is their regression's, and no sign of other dynamics."""
        slaved = isinstance(estimate, CycleEstimate) and estimate.has_slaves
        # The estimate of the noise takes in the curvature of coarse samples.
        noise = min(float(np.linalg.norm(data.noise)), estimate.misfit * math.sqrt(data.columns))
        return holdout.GOOD + 2 * noise + FOLLOWS * slaved


def quick(recipe: Recipe) -> Recipe:
    return replace(
        recipe, iterations=min(recipe.iterations or _TRIAL_STEPS, _TRIAL_STEPS), retries=0
    )


def _from_time_zero(field: Field, origin: float, paths: np.ndarray) -> Field:
    """The same flow as a `Map` on the scale of these paths, with a clock that reads 0 at t = 0."""
    rate, dim, phase = field.rate, field.dim, field.frequency * origin
    inner, scale = rate.inner.copy(), rate.scale.copy()
    if field.period:
        cosine, sine = math.cos(phase), math.sin(phase)
        inner[dim : dim + 2] = [[cosine, sine], [-sine, cosine]] @ inner[dim : dim + 2]
    scale[:dim] = np.where(np.ptp(paths, axis=0) > 0, paths.std(axis=0), scale[:dim])
    return replace(field, body=replace(rate.with_layer(inner, rate.outer), scale=scale))


def preferred(standings: Standings) -> Trial | None:
    """The best cycle, unless a field that need have none is enough better.

    A cycle says more than a field does, and all the more where the data repeat cleanly.
    """
    leader, repeats = standings.leader, standings.brief.repeats
    # A clock pins the phase, which flatters any regular cycle. So it must explain all.
    cycles = [t for t in standings.cycles if t.explains_all or not t.estimate.field.period]
    best = min(cycles, key=lambda trial: (not trial.explains_all, trial.loss), default=None)
    if best is None or leader is None or repeats is None or best.explains_all:
        return best
    assert isinstance(best.estimate, CycleEstimate) and best.estimate.model is not None
    if best.loss > LOST or not (repeats.cleanly or best.estimate.model.report.success):
        return None
    return best if best.loss < leader.loss + CLEAR * (3 if repeats.cleanly else 1) else None


def _rules_out_a_network(leader: Trial, data: TrainingData, cleanly: bool) -> bool:
    """Whether this field already says if there is a cycle."""
    if not cleanly:
        return leader.explains_all or isinstance(leader.candidate.form, Oscillator)
    # Every circle is exactly linear, and a cycle's samples leave open what many terms do beside it.
    is_law = not (leader.hidden or leader.is_linear) and (leader.is_exact or leader.is_sparse)
    return leader.explains_all and (is_law or dies_away(leader.estimate, data))


def propose(standings: Standings) -> Iterator[Proposal]:
    data, brief, leader = standings.data, standings.brief, standings.leader
    if (repeats := brief.repeats) is None or leader is None:
        return
    cycle = Cycle(None, "autonomous", repeats.period, repeats.recipe, brief.seed)
    if cycle not in standings.tried:
        # One column needs its linear models first, which show whether it dies away.
        if not _rules_out_a_network(leader, data, repeats.cleanly):
            yield (5 if repeats.cleanly and data.columns > 1 else 39), cycle
    elif repeats.cleanly:
        yield 39, replace(cycle, encoding="periodic")
