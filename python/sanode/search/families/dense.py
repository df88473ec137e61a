"""Fields with every term up to a degree, or a network, fitted to the columns and their delays."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sanode.checks import Array
from sanode.fields.field import Field
from sanode.fields.maps import Map
from sanode.fields.terms import Terms
from sanode.fitting.estimate import Estimate
from sanode.fitting.trainer import Stage, Watch, train
from sanode.fitting.training_data import TrainingData
from sanode.network.drive import Timing
from sanode.search.candidate import FIRST_LENGTH, Candidate
from sanode.search.families.embedding import hidden_paths
from sanode.search.families.linear import CLOSE
from sanode.search.families.neurons import with_neurons
from sanode.search.standings import Proposal, Standings
from sanode.search.terms.monomials import count_of_monomials, monomials
from sanode.search.terms.term import as_terms, round_centres
from sanode.search.terms.weak_form import WeakForm

MOST_DENSE_TERMS = 400
# In the data's unit of time: segments on which a field follows given paths without bad minima.
SHORT_LENGTH = 0.4
_FIRST_WIDTH, _MOST_STATES = 16, 6
# With more, even a full linear field takes seconds, and may have more weights than data.
_MANY_STATES = 48
# A forecast error, in standard deviations, that a missing mode would leave.
ROUGH = 0.03
# Numbers of hidden states are tried this far past the last that gained.
_PATIENCE = 2


@dataclass(frozen=True)
class Dense(Candidate):
    """Of `degree` 0, each state's rate depends on that state alone."""

    hidden: int
    degree: int
    width: int
    timing: Timing
    activation: str
    seed: int

    @property
    def label(self) -> str:
        kind = f"{self.width} neurons" if self.width else f"degree {self.degree}"
        return kind + f", {self.hidden} hidden" * bool(self.hidden)

    def fit(self, data: TrainingData, parent: Estimate | None, watch: Watch) -> Estimate | None:
        paths, places = (
            np.hstack([data.whole, hidden_paths(data, self.hidden)]),
            [data.columns] * self.hidden,
        )
        dim = data.columns + self.hidden
        if paths.shape[1] < dim:
            return None
        centre, scale = (
            np.insert(data.frame.centre, places, 0.0),
            np.insert(data.frame.scale, places, 1.0),
        )
        origins, library = round_centres(centre, scale), monomials(len(scale), self.degree)
        if not self.degree:
            return self._uncoupled(data, paths, Map.zero(dim, centre, scale), watch)
        terms, _ = as_terms([(j, term) for j in range(dim) for term in library], origins)
        # Paths of many states lie near a surface, off which a regression on all terms runs wild.
        linear = WeakForm(data, paths, self.timing, origins).coefficients(
            library[: len(scale) + 1], 1e-8
        )
        values = np.pad(linear, ((0, 0), (0, len(library) - linear.shape[1])))
        body = Map.zero(dim, centre, scale, self.activation).with_terms(terms, values.ravel())
        start = Estimate(Field(body), paths, self.timing, misfit=0.1)
        if self.width:
            body = with_neurons(body, start.points(data), self.width, len(scale), self.seed)
        start = replace(start, field=Field(body)).believing(
            data, terms=30.0 if body.is_affine else 3.0
        )
        stages = [
            Stage(SHORT_LENGTH * data.unit, 30, 0.1, None),
            Stage(FIRST_LENGTH * data.unit, 60),
        ]
        return train(start, data, stages, watch)

    def _uncoupled(self, data: TrainingData, paths: Array, body: Map, watch: Watch) -> Estimate:
        """Each state relaxes to its mean, at the rate of its own first-order autoregression."""
        own = paths - body.origin[: body.size]
        alike = np.sum(own[1:] * own[:-1], axis=0) / (np.sum(own**2, axis=0) + 1e-300)
        terms = Terms.affine(body.origin, np.eye(body.size, body.arguments + 1, dtype=bool))
        body = body.with_terms(terms, np.log(np.clip(alike, 0.1, 1)) / data.interval)
        start = Estimate(Field(body), paths, self.timing, misfit=0.1).believing(data)
        return train(start, data, [Stage(SHORT_LENGTH * data.unit, 0)], watch)


def propose(standings: Standings) -> Iterator[Proposal]:
    data, brief, leader = standings.data, standings.brief, standings.leader

    def dense(hidden: int, degree: int, width: int = 0) -> Dense:
        return Dense(None, hidden, degree, width, brief.timing, brief.activation, brief.seed)

    # There must be some field to return, however few the data or short the time.
    size = data.columns + (brief.hidden or 0)
    if size > _MANY_STATES:
        yield -1, dense(brief.hidden or 0, 0)
        if len(data.t) < 2 * size:
            return
    yield 0, dense(brief.hidden or 0, 1)
    if data.is_driven or leader is None or standings.is_settled:
        return
    width = _FIRST_WIDTH if brief.neurons is None else brief.neurons
    orders = range(max(_MOST_STATES - data.columns, data.columns) + 1)
    misses, best = 0, None
    for hidden in (
        sorted({0, 1, *orders[data.columns :]}) if brief.hidden is None else [brief.hidden]
    ):
        size, turn = data.columns + hidden, 40 + hidden
        whole = standings.lowest(lambda trial: not trial.hidden)
        close = whole is not None and whole.estimate.misfit < CLOSE * (
            10 if data.columns > 1 else 1
        )
        if brief.hidden is None and (
            misses >= _PATIENCE or (hidden and (close or 10 * size > len(data.t)))
        ):
            return
        for degree in (2, 3) if brief.allows_terms else ():
            if size * count_of_monomials(size + data.inputs, degree) <= min(
                MOST_DENSE_TERMS, data.size / 2
            ):
                yield turn, dense(hidden, degree)
        few = max(data.size // (3 * (2 * size + data.inputs + 1)), 2)
        if width:
            yield turn, dense(hidden, 1, width if brief.neurons else min(width, few))
        own = standings.lowest(lambda t, hidden=hidden: t.hidden == hidden and not t.is_linear)  # type: ignore[misc]
        if own is not None and own.beats(best):
            misses, best = 0, own
        elif hidden >= data.columns:
            # One column may need two more states at once, for a further oscillation.
            lost = data.columns == 1 and (best is None or best.loss > np.log(ROUGH))
            misses += 1 if lost else 2
