"""Nonlinear parts that grow from a model which already follows the data, with a prior towards it.

From a linear parent, a network is the NL-LFR model of Schoukens and Tóth (2020), and a polynomial
the state-space model of Paduart et al. (2010).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sanode.fitting.estimate import Estimate
from sanode.fitting.trainer import Watch, step_work, train
from sanode.fitting.training_data import TrainingData
from sanode.search.candidate import Candidate, Child, same_stage
from sanode.search.families.dense import MOST_DENSE_TERMS
from sanode.search.families.laws import Law
from sanode.search.families.linear import Linear, best_linear, linear_trials
from sanode.search.families.neurons import with_neurons
from sanode.search.linear.state_space import StateSpace, has_feedthrough
from sanode.search.standings import CLEAR, Proposal, Standings, Trial
from sanode.search.terms.admissible import Rules
from sanode.search.terms.monomials import count_of_monomials, monomials
from sanode.search.terms.term import as_terms, round_centres

# Values of the data for each weight, at the least. One record of a driven system shows little of
# all that inputs can do to it.
_VALUES_A_WEIGHT = {False: 3, True: 8}
# In `step_work`: a dearer step would not get far within a candidate's allowance.
_DEAREST_STEP = 0.6


@dataclass(frozen=True)
class Network(Child):
    width: int
    sees_inputs: bool
    activation: str
    seed: int

    @property
    def label(self) -> str:
        return f"{self.width} neurons"

    def grow(self, parent: Estimate, data: TrainingData, watch: Watch) -> Estimate | None:
        start = _whitened(self.parent, parent, data)
        body = replace(start.field.rate, activation=self.activation)
        seen = body.arguments if self.sees_inputs and not data.known.doses else body.size
        body = with_neurons(
            body, start.points(data), self.width, seen, self.seed + self.sees_inputs
        )
        start = replace(start, field=replace(start.field, body=body))
        start = believing(start, data)
        return train(start, data, [same_stage(start, 150, 0.01)], watch)


@dataclass(frozen=True)
class Polynomial(Child):
    degree: int

    @property
    def label(self) -> str:
        return f"degree {self.degree}"

    def grow(self, parent: Estimate, data: TrainingData, watch: Watch) -> Estimate | None:
        start = _whitened(self.parent, parent, data)
        body = start.field.rate
        library = [term for term in monomials(body.arguments, self.degree) if len(term.factors) > 1]
        library = [term for term in library if Rules(data, body.arguments).allows(term)]
        entries = [(j, term) for j in range(body.size) for term in library]
        body = body.with_more_terms(as_terms(entries, round_centres(body.origin, body.scale))[0])
        start = replace(start, field=replace(start.field, body=body)).believing(data, terms=1.0)
        return train(start, data, [same_stage(start, 50)], watch)


def believing(start: Estimate, data: TrainingData) -> Estimate:
    """A plant has sharp limits, and away from them it behaves like its linear model."""
    return start.believing(data, terms=1.0, inner=2.0) if data.is_driven else start.believing(data)


def _whitened(candidate: Candidate, estimate: Estimate, data: TrainingData) -> Estimate:
    """Training lets hidden states drift together, where weights of ordinary size mean nothing."""
    if not isinstance(candidate.form, Linear) or estimate.drifts:
        return estimate
    own = StateSpace.of(estimate, data).for_training(
        data, estimate.timing, has_feedthrough(estimate)
    )
    return replace(estimate, field=own.field, paths=own.paths, gain=own.gain)


def propose(standings: Standings) -> Iterator[Proposal]:
    if (leader := standings.leader) is None or standings.is_settled:
        return
    for parent in _parents(standings):
        yield from ((50, candidate) for candidate in _first_growth(standings, parent))
    grown = standings.best(lambda t: not t.is_linear and standings.allows(t.hidden))
    if grown and standings.data.is_driven and not leader.beats(grown):
        yield from _neighbours(standings, grown)
    widest = standings.best(
        lambda t: t.width and t.candidate.is_shot and standings.allows(t.hidden)
    )
    if widest and standings.brief.neurons is None and not leader.beats(widest, CLEAR):
        yield from _wider(standings, widest)


def _parents(standings: Standings) -> Iterator[Trial]:
    """The best linear models, with any output map, and a law that leads."""
    linear, predictor = best_linear(standings), best_linear(standings, "innovations")
    if linear is not None and (standings.data.is_driven or linear.hidden):
        yield linear
    if linear is not None and predictor is not None and predictor.beats(linear):
        # Its order is the surer one, since what is nonlinear disturbs it less.
        alike = [
            trial for trial in linear_trials(standings, "white") if trial.hidden == predictor.hidden
        ]
        yield from sorted(alike, key=lambda trial: trial.loss)[:1]
        yield from [predictor] * predictor.beats(linear, CLEAR)
    bent = standings.lowest(lambda t: t.estimate.field.is_linear and not t.is_linear)
    if bent is not None and bent.beats(linear):
        yield bent
    law = standings.best(lambda t: isinstance(t.candidate.form, Law) and not t.is_linear)
    if law is not None and (linear is None or law.loss < linear.loss):
        yield law


def _first_growth(standings: Standings, parent: Trial) -> Iterator[Candidate]:
    data, brief, field = standings.data, standings.brief, parent.estimate.field
    each = _weights_a_neuron(parent, data)
    widths = [width for width in (8, 4, 2) if is_affordable(parent, data, width * each)]
    for width in widths[:1] if brief.neurons is None else [brief.neurons] * bool(brief.neurons):
        for sees_inputs in {not data.known.doses, not data.is_driven}:
            yield Network(parent.candidate, width, sees_inputs, brief.activation, brief.seed)
    for degree in (3, 2) if brief.allows_terms and parent.is_linear else ():
        count = field.dim * count_of_monomials(field.dim + data.inputs, degree)
        if count <= MOST_DENSE_TERMS and is_affordable(parent, data, count):
            yield Polynomial(parent.candidate, degree)
            return


def _neighbours(standings: Standings, grown: Trial) -> Iterator[Proposal]:
    """A linear model spends states on what is really nonlinear, and misses those that it hides."""
    form = grown.candidate.form
    while form.parent is not None and form.parent.form.parent is not None:
        form = form.parent.form
    root = standings.of(form.parent)
    if root is None or not isinstance(linear := root.candidate.form, Linear):
        return
    first, timing = standings.of(form), grown.estimate.timing
    more = (first or grown).estimate.size - root.estimate.size
    direct = has_feedthrough(root.estimate) and timing.between == root.estimate.timing.between
    alike = replace(linear, timing=timing, direct=direct)
    orders = set(range(max(linear.hidden - 1, 0), linear.hidden + 3) if grown.beats(root) else ())
    for hidden in filter(
        standings.allows,
        orders - {linear.hidden} if direct == has_feedthrough(root.estimate) else orders,
    ):
        yield 59, (parent := replace(alike, hidden=hidden))
        if (trial := standings.of(parent)) and is_affordable(trial, standings.data, more):
            yield 60, replace(form, parent=parent)


def _wider(standings: Standings, widest: Trial) -> Iterator[Proposal]:
    """Twice the neurons for as long as that gains."""
    data, brief, body = standings.data, standings.brief, widest.estimate.field.rate
    narrower = standings.lowest(lambda t: t.hidden == widest.hidden and 0 < t.width < widest.width)
    more, sees_inputs = (
        widest.width * _weights_a_neuron(widest, data),
        bool(body.inner[body.size : -1].any()),
    )
    if widest.beats(narrower, CLEAR / 2) and is_affordable(widest, data, more):
        yield (
            80,
            Network(widest.candidate, 2 * body.width, sees_inputs, brief.activation, brief.seed),
        )


def _weights_a_neuron(trial: Trial, data: TrainingData) -> int:
    return 2 * trial.estimate.field.dim + data.inputs + 1


def is_affordable(parent: Trial, data: TrainingData, more: int) -> bool:
    body = parent.estimate.field.rate
    wider = body.with_neurons(
        np.zeros((body.arguments + 1, max(more // _weights_a_neuron(parent, data), 1)))
    )
    larger = replace(parent.estimate, field=replace(parent.estimate.field, body=wider))
    cheap = step_work(larger, data) * len(parent.estimates) < _DEAREST_STEP
    return cheap and (parent.estimate.size + more) * _VALUES_A_WEIGHT[data.is_driven] <= data.size
