"""The same field with its inputs timed in another way: between samples, late, or at once."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy

from sanode.fitting.estimate import Estimate
from sanode.fitting.trainer import Watch, train
from sanode.fitting.training_data import TrainingData
from sanode.network.drive import BETWEEN, Timing
from sanode.search.candidate import Child, same_stage
from sanode.search.families.linear import best_linear
from sanode.search.folds import LONGEST_DEAD_TIME
from sanode.search.linear.stability import staying_stable
from sanode.search.linear.state_space import MOST_DENSE, StateSpace, has_feedthrough
from sanode.search.linear.subspace import sampling
from sanode.search.standings import Proposal, Standings

# With more inputs, only those that already seem late get a dead time.
_MOST_INPUTS_PROBED = 2
_ROUGH = 0.2


@dataclass(frozen=True)
class Retimed(Child):
    between: str
    finds_dead_times: bool
    drops_feedthrough: bool = False

    @property
    def label(self) -> str:
        return "the timing of inputs"

    @property
    def keeps_form(self) -> bool:
        return True

    def grow(self, parent: Estimate, data: TrainingData, watch: Watch) -> Estimate | None:
        lates = np.array(parent.timing.dead_times)
        if self.finds_dead_times and self.between != parent.timing.between:
            # A held input lags a ramped one by half a sample, which a dead time makes up for.
            lates = np.maximum(
                lates + (lates > 0) * data.interval * (0.5 - (self.between == "hold")), 0
            )
        start = replace(parent, timing=Timing(self.between, tuple(lates.tolist())))
        if self.drops_feedthrough:
            plain = StateSpace.of(start, data).for_training(data, start.timing, direct=False)
            start = replace(start, field=plain.field, paths=plain.paths, gain=plain.gain).believing(
                data
            )
        start = train(start, data, [staying_stable(same_stage(start, 6), parent, data)], watch)
        for m in range(data.inputs if self.finds_dead_times else 0):
            if np.isfinite(start.misfit) and (lates[m] or data.inputs <= _MOST_INPUTS_PROBED):
                start = _with_best_dead_time(start, data, m, watch)
        return train(start, data, [staying_stable(same_stage(start, 20), parent, data)], watch)


def _with_best_dead_time(start: Estimate, data: TrainingData, m: int, watch: Watch) -> Estimate:
    """By Brent's method on the residual that a few steps leave."""
    tried, lates, reach = [start], start.timing.dead_times, 2 * sampling(data)

    def cost(late: float) -> float:
        timing = replace(start.timing, dead_times=(*lates[:m], float(late), *lates[m + 1 :]))
        near = replace(min(tried, key=lambda one: one.misfit), timing=timing)
        tried.append(train(near, data, [same_stage(near, 2)], watch))
        return min(tried[-1].misfit, 1e3) ** 2

    # Most inputs act at once, which one look ahead shows.
    if not lates[m] and cost(reach / 8) > 0.98 * start.misfit**2:
        return start
    bounds = max(lates[m] - reach, 0.0), min(lates[m] + reach, LONGEST_DEAD_TIME * data.unit)
    options = {"maxiter": 8, "xatol": reach / 300}
    scipy.optimize.minimize_scalar(cost, bounds=bounds, method="bounded", options=options)
    return min(tried, key=lambda one: one.misfit)


def propose(standings: Standings) -> Iterator[Proposal]:
    brief, leader, linear = standings.brief, standings.leader, best_linear(standings)
    if not standings.data.is_driven or leader is None:
        return
    ways = BETWEEN if brief.finds_between else [brief.timing.between]
    # The feedthrough of a linear model may only stand for the inputs' timing.
    if linear and linear.hidden <= MOST_DENSE and not isinstance(linear.candidate, Retimed):
        own, direct = linear.estimate.timing, has_feedthrough(linear.estimate)
        # A rough model would use the timing to make up for what it lacks.
        for way in ways if linear.estimate.misfit < _ROUGH else [own.between]:
            if direct or way != own.between or any(own.dead_times):
                yield 32, Retimed(linear.candidate, way, brief.finds_dead_times, direct)
    # What was missing had hidden such small differences.
    if not (leader.is_linear or leader.is_exact or isinstance(leader.candidate, Retimed)):
        own, grown = leader.estimate.timing, bool(leader.estimate.field.rate.width)
        # A network is dear, and has learnt around any dead time that its parent did not show.
        finds = brief.finds_dead_times and (not grown or any(own.dead_times))
        for way in ways:
            if way != own.between or finds:
                yield 55 if grown else 47, Retimed(leader.candidate, way, finds)
