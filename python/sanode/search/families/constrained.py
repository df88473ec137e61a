"""Fields that are periodic in angles or keep columns positive, for where no sparse law fits."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy

from sanode.checks import Array
from sanode.fields.field import Field
from sanode.fields.maps import Map
from sanode.fields.terms import Terms, shifted
from sanode.fitting.estimate import Estimate
from sanode.fitting.placement import candidate_units, covering_odds
from sanode.fitting.trainer import Stage, Watch, train
from sanode.fitting.training_data import TrainingData
from sanode.network.drive import Timing
from sanode.search.candidate import FIRST_LENGTH, Candidate, Child, same_stage
from sanode.search.families.dense import SHORT_LENGTH
from sanode.search.families.embedding import hidden_paths
from sanode.search.families.laws import Law
from sanode.search.standings import Proposal, Standings
from sanode.search.terms.admissible import Rules
from sanode.search.terms.term import Entry, as_terms, round_centres
from sanode.search.terms.weak_form import WeakForm
from sanode.systems.tape import TapeBuilder

_WIDTH, _VALUES_A_WEIGHT, _MOST_HIDDEN = 8, 4, 2


@dataclass(frozen=True)
class Plain(Candidate):
    """Every admissible term of degree 1, and those times a positive column in its own equation."""

    hidden: int
    timing: Timing

    @property
    def label(self) -> str:
        return "the simplest terms" + f", {self.hidden} hidden" * bool(self.hidden)

    def fit(self, data: TrainingData, parent: Estimate | None, watch: Watch) -> Estimate | None:
        paths = np.hstack([data.whole, hidden_paths(data, self.hidden)])
        dim, places = data.columns + self.hidden, [data.columns] * self.hidden
        if paths.shape[1] < dim:
            return None
        centre = np.insert(data.frame.centre, places, 0.0)
        scale = np.insert(data.frame.scale, places, 1.0)
        rules = Rules(data, len(scale))
        origins = rules.origins(round_centres(centre, scale))
        weak, values = WeakForm(data, paths, self.timing, origins), []
        entries: list[Entry] = []
        for j in range(dim):
            own = rules.entries([j], 1)
            if j in data.known.domain.positive:
                own += [(j, replace(t, factors=(j, *t.factors))) for t in rules.library(1)[1:]]
            own = [entry for entry in own if rules.allows(entry[1])]
            features, sizes = weak.features([term for _, term in own])
            size, bounds = scale[j] / data.unit, (rules.least(own), math.inf)
            # A slight ridge, since the terms may be more than the windows.
            features = np.vstack([features, 1e-4 * math.sqrt(len(features)) * np.eye(len(own))])
            target = np.pad(weak.slopes[:, j] / size, (0, len(own)))
            values += list(
                scipy.optimize.lsq_linear(features, target, bounds, "bvls").x * size / sizes
            )
            entries += own
        body = Map.zero(dim, centre, scale).with_terms(
            as_terms(entries, origins)[0], np.array(values)
        )
        start = Estimate(Field(body), paths, self.timing, misfit=0.1).believing(data)
        assert start.belief is not None
        start = replace(start, belief=replace(start.belief, lower=rules.least(entries)))
        return train(start, data, _first_stages(data), watch)


@dataclass(frozen=True)
class Neurons(Child):
    """A network, written as terms whose constants are its inner weights.

    It sees the sine and the cosine of each angle, and a positive column's rate gets that column
    times its neurons.
    """

    width: int
    rectified: bool
    seed: int

    @property
    def label(self) -> str:
        return f"{self.width} neurons"

    def grow(self, parent: Estimate, data: TrainingData, watch: Watch) -> Estimate | None:
        old, before = parent.field.rate, parent.belief
        start = replace(parent, field=Field(self._wider(old, parent.points(data), data)))
        belief, body = start.believing(data).belief, start.field.rate
        assert belief is not None and before is not None
        # The weights that it had are of kind 0, the outer ones 1, and the inner ones 2.
        counts = [len(old.terms), self.width * old.size, old.terms.constants]
        kinds = np.repeat([0, 1, 0, 2], [*counts, body.theta.size - sum(counts)])
        lower, upper = np.outer([-math.inf, math.inf], np.ones(len(kinds)))
        lower[kinds == 0], upper[kinds == 0] = before.lower, before.upper
        scale, deviation = (
            np.where(kinds == 2, 1.0, belief.scale),
            np.where(kinds, 1.0, belief.deviation),
        )
        belief = replace(belief, scale=scale, deviation=deviation, lower=lower, upper=upper)
        start, stages = (
            replace(start, belief=belief, covariance=None),
            [same_stage(start, 100, 0.01)],
        )
        if isinstance(self.parent.form, Plain):
            paths = np.hstack([data.whole, parent.paths[:, data.columns :]])
            start, stages = replace(start, paths=paths), _first_stages(data)
        return train(start, data, stages, watch)

    def _wider(self, body: Map, points: Array, data: TrainingData) -> Map:
        """The same function, since the new coefficients are 0."""
        builder, own, domain = TapeBuilder(), body.terms, data.known.domain
        moved = builder.include(own.tape)
        outputs, rows = [moved[i] for i in own.tape.outputs], own.table.tolist()
        nodes, seen = _features(builder, body, points, data)
        rng = np.random.default_rng([self.seed, self.width, body.size])
        weights = candidate_units(seen, self.width, 2.0, covering_odds(seen), rng).T
        for i in range(self.width):
            first = own.constants + i * (len(nodes) + 1)
            total = builder.add("parameter", first + len(nodes))
            for k, node in enumerate(nodes):
                product = builder.add("mul", builder.add("parameter", first + k), node)
                total = builder.add("add", total, product)
            bend = ("max", total, builder.literal("0")) if self.rectified else ("tanh", total)
            neuron = builder.add(*bend)
            for j in range(body.size):
                rows.append([j, len(outputs)])
                positive = j in domain.positive
                outputs.append(
                    builder.add("mul", shifted(builder, j, 0), neuron) if positive else neuron
                )
        constants = np.append(body.constants, weights)
        terms = Terms(
            builder.finish(outputs), np.array(rows, np.int64), own.arguments, len(constants)
        )
        return body.with_terms(
            terms, np.pad(body.coefficients, (0, len(rows) - len(own))), constants
        )


def _features(
    builder: TapeBuilder, body: Map, points: Array, data: TrainingData
) -> tuple[list[int], Array]:
    """What the neurons see, each of about unit size: as nodes, and at the points."""
    domain = data.known.domain
    nodes: list[int] = []
    values: list[Array] = []
    for m in range(body.size if data.known.doses else body.arguments):
        origin, rate = float(round_centres(body.origin, body.scale)[m]), 1 / float(body.scale[m])
        if is_angle := m in domain.angles:
            origin, rate = 0.0, math.tau / domain.periods[domain.angles.index(m)]
        node = builder.add("mul", builder.number(rate), shifted(builder, m, origin))
        value = rate * (points[:, m] - origin)
        nodes += [builder.add("sin", node), builder.add("cos", node)] if is_angle else [node]
        values += [np.sin(value), np.cos(value)] if is_angle else [value]
    return nodes, np.column_stack(values)


def _first_stages(data: TrainingData) -> list[Stage]:
    return [Stage(SHORT_LENGTH * data.unit, 30, 0.1, None), Stage(FIRST_LENGTH * data.unit, 60)]


def propose(standings: Standings) -> Iterator[Proposal]:
    data, brief, leader = standings.data, standings.brief, standings.leader
    yield 0, Plain(None, brief.hidden or 0, brief.timing)
    if leader is None or standings.is_settled:
        return
    # A positive column cannot have a free state for its rate.
    if brief.allows_terms and standings.allows(data.columns) and not data.known.domain.positive:
        yield from ((39, Law(None, 2, shapes, True, brief.timing)) for shapes in (False, True))
    law = standings.best(lambda trial: isinstance(trial.candidate.form, Law))
    parents = [(50, law.candidate)] if law else []
    for hidden in range(_MOST_HIDDEN + 1) if brief.hidden is None else [brief.hidden]:
        yield 50 + 2 * hidden, (plain := Plain(None, hidden, brief.timing))
        parents.append((50 + 2 * hidden, plain))
    grown = standings.lowest(lambda trial: isinstance(trial.candidate.form, Neurons))
    if grown and brief.neurons is None and grown.loss <= leader.loss:
        # A second layer beside the first doubles the width.
        parents += [(60, grown.candidate)] * (grown.estimate.size < data.size / _WIDTH**2)
    for turn, parent in parents:
        if trial := standings.of(parent):
            each = 2 * trial.estimate.field.rate.arguments + len(data.known.domain.angles) + 1
            room = (data.size // _VALUES_A_WEIGHT - trial.estimate.size) // each
            width = min(_WIDTH, room) if brief.neurons is None else brief.neurons
            if width > 0:
                seed = brief.seed + trial.estimate.size
                yield turn, Neurons(parent, width, brief.activation == "relu", seed)
