"""One more mode for a nonlinear field, which the distortion had hidden from the linear models."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy

from sanode.fields.terms import Terms
from sanode.fitting.estimate import Estimate
from sanode.fitting.trainer import Watch, train
from sanode.fitting.training_data import TrainingData
from sanode.search.candidate import Child, same_stage
from sanode.search.families.growth import believing, is_affordable
from sanode.search.linear.state_space import MOST_DENSE
from sanode.search.standings import Proposal, Standings

_DAMPING = 0.4


@dataclass(frozen=True)
class MoreStates(Child):
    """A lag, or an oscillation, that all else drives. At first nothing depends on it."""

    count: int
    seed: int

    @property
    def label(self) -> str:
        return "more states"

    def grow(self, parent: Estimate, data: TrainingData, watch: Watch) -> Estimate | None:
        old, count, rng = (
            parent.field,
            self.count,
            np.random.default_rng([self.seed, parent.field.dim]),
        )
        body, dim = old.rate.with_more_states(np.ones(count)), old.dim + count
        rate = _frequency(parent, data)
        matrix = np.zeros((dim, body.arguments + 1))
        matrix[old.dim :, :-1] = (
            rate * rng.normal(size=(count, body.arguments)) / body.scale / np.sqrt(dim)
        )
        matrix[old.dim :, old.dim : dim] = rate * (
            np.array([[-_DAMPING, 1], [-1, -_DAMPING]]) if count > 1 else -1.01
        )
        pattern = np.zeros(matrix.shape, bool)
        pattern[old.dim :] = pattern[:, old.dim : dim] = True
        inner = body.inner.copy()
        inner[old.dim : dim] = 1e-3 * rng.normal(size=(count, body.width))
        body = body.with_layer(inner, body.outer).with_more_terms(
            Terms.affine(body.origin, pattern), matrix[pattern]
        )
        output = old.output and old.output.with_more_arguments(old.dim, np.ones(count))
        gain = np.pad(parent.gain, ((0, count * bool(parent.gain.size)), (0, 0)))
        paths = np.pad(parent.paths, ((0, 0), (0, count)))
        start = replace(
            parent, field=replace(old, body=body, output=output), paths=paths, gain=gain
        )
        return train(believing(start, data), data, [same_stage(start, 150, 0.01)], watch)


def _frequency(estimate: Estimate, data: TrainingData) -> float:
    """The median one of the power in the residuals' changes, beyond their noise."""
    residuals = np.nan_to_num(estimate.residuals(data))
    frequencies, power = scipy.signal.welch(residuals, nperseg=min(256, len(residuals)), axis=0)
    power = np.cumsum(np.maximum(power - np.median(power, axis=0), 0).sum(axis=1) * frequencies)
    return float(
        2 * np.pi * frequencies[max(np.searchsorted(power, power[-1] / 2), 1)] / data.interval
    )


def propose(standings: Standings) -> Iterator[Proposal]:
    data, brief, leader = standings.data, standings.brief, standings.leader
    best = standings.best(lambda trial: trial.width)
    if not (best and leader and data.is_driven) or brief.hidden is not None or standings.is_settled:
        return
    if len(best.estimates) > 1:
        return  # Scant data cannot tell a further mode from chance.
    fewer = standings.lowest(lambda trial: trial.is_linear or trial.hidden < best.hidden)
    for count in (1, 2) if best.beats(fewer, 0) and not leader.beats(best) else ():
        more = count * (2 * best.width + 2 * best.estimate.field.dim)
        if best.hidden + count <= MOST_DENSE and is_affordable(best, data, more):
            yield 62, MoreStates(best.candidate, count, brief.seed)
