"""Sparse laws: a few terms, chosen in the weak form and again in the shooting problem."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy

from sanode.checks import Array
from sanode.fields.field import Field
from sanode.fields.maps import Map
from sanode.fitting.estimate import Estimate
from sanode.fitting.frame import root_mean_square
from sanode.fitting.step_control import FLOOR, with_fine_steps
from sanode.fitting.trainer import Stage, Watch, linearized, train
from sanode.fitting.training_data import TrainingData
from sanode.network.drive import Timing
from sanode.search.candidate import FIRST_LENGTH, Candidate, same_stage, simulation_stage
from sanode.search.families.dense import Dense
from sanode.search.families.linear import best_linear
from sanode.search.standings import CLEAR, EXACT, Proposal, Standings, Trial
from sanode.search.terms import exponentials, kinks, quotients, waves
from sanode.search.terms.admissible import Rules
from sanode.search.terms.monomials import count_of_monomials
from sanode.search.terms.regression import sparse_terms
from sanode.search.terms.selection import Subsets, prices_of
from sanode.search.terms.term import (
    Entry,
    Shape,
    Term,
    as_terms,
    shapes_in,
    term_origins,
)
from sanode.search.terms.weak_form import WeakForm

SHAPES = (waves.shapes, exponentials.shapes, quotients.shapes, kinks.shapes)

# The most monomials in a library, by degree, and the most arguments for a library of shapes.
_MOST_MONOMIALS, _MOST_SHAPED = {2: 2500, 3: 500, 4: 130}, 6
# The most terms of one equation, and the most that are offered in the shooting problem.
_MOST_TERMS, _MOST_OFFERED = 16, 600
_RESELECTIONS, _SHAPE_WEIGHTS = 4, 3
# The RMS residual to which an exact law is polished.
_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class LawEstimate(Estimate):
    entries: tuple[Entry, ...] = ()
    """In the order of the coefficients. Their shapes have the constants that they began with."""


@dataclass(frozen=True)
class Law(Candidate):
    """Monomials up to a `degree`, with or without the other `shapes`.

    In a law of the `second_order`, each column's rate of change is a hidden state. With a parent,
    the terms are fitted to its slopes, which shooting finds on samples too coarse for integrals.
    """

    degree: int
    shapes: bool
    second_order: bool
    timing: Timing

    @property
    def label(self) -> str:
        return f"a law of degree {self.degree}" + ", and other terms" * self.shapes

    def fit(self, data: TrainingData, parent: Estimate | None, watch: Watch) -> Estimate | None:
        paths = np.hstack([data.whole, _rates(data)]) if self.second_order else data.whole
        dim, origins = paths.shape[1], self._origins(data)
        if parent is None:
            weak = WeakForm(data, paths, self.timing, origins)
        else:
            points, paths = parent.points(data), parent.paths
            weak = WeakForm.of_values(data, points - origins, parent.field.rate(points))
        components = self._components(data)
        shapes = (
            [shape for family in SHAPES for shape in family(weak.points)] if self.shapes else []
        )
        most = _MOST_TERMS // 2 if self.shapes else _MOST_TERMS
        chosen = sparse_terms(weak, components, self.degree, shapes, most)
        entries = [(j, Term((data.columns + j,))) for j in range(dim - data.columns)]
        values = [1.0] * len(entries)
        for j, terms in zip(components, chosen, strict=True):
            entries += [(j, term) for term in terms]
            values += weak.coefficients(terms)[j].tolist()

        if not entries:
            return None
        hidden, columns = dim - data.columns, [data.columns]
        centre = np.insert(data.frame.centre, columns * hidden, 0.0)
        scale = np.insert(
            data.frame.scale, columns * hidden, root_mean_square(paths[:, data.columns :]) + 1e-300
        )
        start = LawEstimate(Field(Map.zero(dim, centre, scale)), paths, self.timing, misfit=0.1)
        start = self._with(start, entries, values, data)
        found = train(start, data, [Stage(FIRST_LENGTH * data.unit, 20)], watch)
        if data.is_driven and np.isfinite(found.misfit):
            jacobians = found.field.rate.evaluated(found.points(data), dim)[1]
            growth = np.linalg.eigvals(np.nan_to_num(jacobians).mean(axis=0)).real.max()
            found = train(found, data, [simulation_stage(data, growth, 20)], watch)
        return self._settled(found, data, watch)

    def freedom(self, estimate: Estimate) -> float:
        """A shape was picked from many, and on a small range it mimics a line or a parabola."""
        entries = estimate.entries if isinstance(estimate, LawEstimate) else ()
        return estimate.size + _SHAPE_WEIGHTS * len(shapes_in([term for _, term in entries]))

    def finish(self, start: Estimate, data: TrainingData, watch: Watch) -> Estimate:
        found = self._settled(super().finish(start, data, watch), data, watch)
        if found.misfit < EXACT:
            found = train(found, data, [replace(same_stage(found, 10), floor=_ROUNDING)], watch)
        return found

    def _origins(self, data: TrainingData) -> Array:
        places = [data.columns] * (data.columns * self.second_order)
        usual = np.insert(term_origins(data.frame), places, 0.0)
        return Rules(data, len(usual)).origins(usual)

    def _components(self, data: TrainingData) -> range:
        """Those whose terms are chosen."""
        return range(data.columns * self.second_order, data.columns * (1 + self.second_order))

    def _with(
        self,
        start: LawEstimate,
        entries: list[Entry],
        values: list[float] | Array,
        data: TrainingData,
    ) -> LawEstimate:
        terms, constants = as_terms(entries, self._origins(data))
        least = Rules(data, terms.arguments).least(entries)
        body = start.field.rate.with_terms(terms, np.maximum(values, least), constants)
        found = replace(start, field=Field(body), entries=tuple(entries)).believing(data)
        assert isinstance(found, LawEstimate) and found.belief is not None
        bounds = [
            pair for shape in shapes_in([term for _, term in entries]) for pair in shape.bounds
        ]
        lower, upper = np.array([(own, np.inf) for own in least] + bounds).reshape(-1, 2).T
        return replace(found, belief=replace(found.belief, lower=lower, upper=upper))

    def _settled(self, found: Estimate, data: TrainingData, watch: Watch) -> Estimate:
        """Trained on the terms that its own linearization chooses, until those stay the same."""
        for _ in range(_RESELECTIONS):
            assert isinstance(found, LawEstimate)
            if not (np.isfinite(found.misfit) and watch(0.0, found.misfit, False)):
                break
            if (other := self._reselected(found, data)) is None:
                break
            trained = train(other, data, [same_stage(found, 15)], watch)
            # The linearization may have misled.
            if not trained.misfit < 1.2 * found.misfit + EXACT:
                break
            found = trained
        return found

    def _reselected(self, found: LawEstimate, data: TrainingData) -> LawEstimate | None:
        """None if the terms that it has are the best."""
        body, components = found.field.rate, self._components(data)
        constants = iter(body.constants.tolist())
        fitted: dict[Shape | None, Shape] = {
            shape: shape.with_constants([next(constants) for _ in shape.constants])
            for shape in shapes_in([term for _, term in found.entries])
        }
        entries = [(j, replace(term, shape=fitted.get(term.shape))) for j, term in found.entries]
        degrees = [
            p
            for p in range(self.degree + 1)
            if len(components) * count_of_monomials(body.arguments, p) <= _MOST_OFFERED
        ]
        rules = Rules(data, body.arguments)
        offered = rules.entries(components, degrees[-1]) if degrees else []
        whole = entries + [entry for entry in offered if entry not in entries]
        wide = self._with(
            found, whole, np.pad(body.coefficients, (0, len(whole) - len(entries))), data
        )
        if not whole or (near := linearized(with_fine_steps(wide, data), data)) is None:
            return None

        unknowns = wide.unknowns()
        held = [k for k in range(len(whole)) if not unknowns.scale[k]]
        free, others = np.flatnonzero(unknowns.scale[: len(whole)]), slice(len(whole), None)
        # The shapes' constants stay free whichever terms are kept, so they are projected out.
        inverse = np.linalg.pinv(near.normal[others, others], 1e-12, hermitian=True)
        across = near.normal[free, others] @ inverse
        gram = near.normal[np.ix_(free, free)] - across @ near.normal[others, free]
        gradient, now = near.gradient[free] - across @ near.gradient[others], unknowns.theta[free]
        total = (
            near.cost
            - near.gradient[others] @ inverse @ near.gradient[others]
            + now @ (gram @ now - 2 * gradient)
        )
        prices = prices_of([whole[k][1] for k in free], near.independent, max(len(free), 1))
        floor = 1e-12 * total + data.size * FLOOR**2
        subsets = Subsets(
            gram, gram @ now - gradient, float(total), float(floor), near.independent, prices
        )
        present = np.flatnonzero(free < len(entries)).tolist()
        kept = rules.best_subset(
            subsets,
            [whole[k] for k in free],
            max(min(_MOST_TERMS * len(components), int(near.independent / 2)), len(present)),
            present,
        )
        if kept == present or not kept:
            return None
        values = unknowns.values[: len(whole)].copy()
        values[free[kept]] = subsets.coefficients(kept) * unknowns.scale[free[kept]]
        chosen = sorted(
            [*held, *free[kept]],
            key=lambda k: (whole[k][0], whole[k][1].intricacy, whole[k][1].factors),
        )
        return self._with(found, [whole[k] for k in chosen], values[chosen], data)


def _rates(data: TrainingData) -> Array:
    """The columns' derivatives, after as much smoothing as their noise asks for."""
    rows = min(np.sqrt(data.noise.max()), 0.3) * data.unit / data.interval + 0.1
    runs = zip(data.by_run(data.t), data.by_run(data.whole), strict=True)
    return np.vstack(
        [
            np.gradient(scipy.ndimage.gaussian_filter1d(x, rows, 0, mode="nearest"), t, axis=0)
            for t, x in runs
        ]
    )


def _is_final(leader: Trial, data: TrainingData) -> bool:
    """Whether it is a law that is exact, or explains all with so few terms that none is shorter."""
    sure = leader.is_exact and (leader.is_sparse or data.columns > 1)
    return isinstance(leader.candidate.form, Law) and (
        sure or (leader.explains_all and leader.is_sparse and data.size > 1000)
    )


def propose(standings: Standings) -> Iterator[Proposal]:
    data, leader, linear = standings.data, standings.leader, best_linear(standings)
    if not standings.brief.allows_terms or (leader and _is_final(leader, data)):
        return
    form = leader.candidate.form if leader else None
    if isinstance(form, Dense) and form.degree > 1 and not (form.hidden or form.width):
        yield 1, Law(form, form.degree, False, False, form.timing)
    # With inputs, the linear models come first, since they find the timing.
    timings = [c.timing for c in standings.tried if isinstance(c, Law)][:1]
    timing = (timings or [linear.estimate.timing if linear else standings.brief.timing])[0]
    for second_order in (False, True):
        hidden = data.columns * second_order
        size, turn = (
            data.columns + hidden + data.inputs,
            36 if data.is_driven or second_order else 2,
        )
        degrees = [p for p, most in _MOST_MONOMIALS.items() if count_of_monomials(size, p) <= most]
        lacks_states = linear is not None and linear.hidden >= hidden and not standings.is_settled
        if not (degrees and standings.allows(hidden)) or (
            second_order and not (lacks_states and size <= _MOST_SHAPED)
        ):
            continue
        first = Law(None, 2, False, second_order, timing)
        if leader and leader.explains_all and leader.hidden > hidden and data.is_driven:
            continue
        yield turn, first
        trial = standings.of(first)
        # A large library is not worth its cost where a linear model with more states is far better.
        if not (trial and linear and linear.beats(trial, (1 if data.is_driven else 3) * CLEAR)):
            yield turn + 1, replace(first, degree=degrees[-1])
            if size <= _MOST_SHAPED:
                yield turn + 2, replace(first, degree=min(degrees[-1], 3), shapes=True)
