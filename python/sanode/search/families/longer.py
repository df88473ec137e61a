"""The same field on longer segments, which show small errors of a free system's law better."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from sanode.fitting.estimate import Estimate
from sanode.fitting.trainer import Watch, train
from sanode.fitting.training_data import TrainingData
from sanode.search.candidate import Child, reach, same_stage
from sanode.search.standings import CLEAR, EXACT, SLIGHT, Proposal, Standings

_FACTOR = 4
# In the data's unit of time; and an RMS residual past which longer segments would be lost.
_LONGEST_SEGMENT, _LONGEST, _HOPELESS = 30.0, 300.0, 0.3


@dataclass(frozen=True)
class Longer(Child):
    @property
    def label(self) -> str:
        return self.parent.label

    @property
    def keeps_form(self) -> bool:
        return True

    def grow(self, parent: Estimate, data: TrainingData, watch: Watch) -> Estimate | None:
        return _longer(parent, data, watch, 25)


def lengthened(found: Estimate, data: TrainingData, watch: Watch) -> Estimate:
    """On the longest segments that leave no more than the noise, since those say most."""
    while (
        _may_be_longer(found, data)
        and (longer := _longer(found, data, watch, 8)).misfit < (1 + SLIGHT) * found.misfit
    ):
        found = longer
    return found


def _longer(start: Estimate, data: TrainingData, watch: Watch, steps: int) -> Estimate:
    stage = replace(same_stage(start, steps), length=_FACTOR * start.length)
    # Chaos would swamp a longer segment, where stiffer links do the same good.
    if stage.length > _LONGEST_SEGMENT * data.unit:
        stiff = max(start.continuity, math.sqrt(start.length / data.interval + 4))
        stage = replace(stage, length=start.length, continuity=_FACTOR * stiff)
    return train(start, data, [stage], watch)


def _may_be_longer(own: Estimate, data: TrainingData) -> bool:
    return (
        reach(own, data) < min(data.span, _LONGEST * data.unit) and EXACT < own.misfit < _HOPELESS
    )


def propose(standings: Standings) -> Iterator[Proposal]:
    """For as long as that gains, and for a field that is near the best at its length."""
    data = standings.data
    trials = standings.among(lambda trial: trial.candidate.is_shot and not data.is_driven)
    for trial in trials:
        own = trial.estimate
        if not _may_be_longer(own, data):
            continue
        shorter = (
            standings.of(trial.candidate.parent) if isinstance(trial.candidate, Longer) else None
        )
        rivals = [
            t.loss
            for t in trials
            if reach(t.estimate, data) <= 1.5 * reach(own, data) and standings.allows(t.hidden)
        ]
        gained = shorter is None or trial.loss < shorter.loss - SLIGHT / 3
        if gained and trial.loss < min(rivals, default=trial.loss) + CLEAR:
            yield 1, Longer(trial.candidate)
