"""Terms that the user left open: first a network for each, and then a sparse law if one serves.

That is the universal differential equation of Rackauckas et al. (2020), except that the law's
terms are chosen in the shooting problem, and not by regression on the network.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from sanode.checks import Array
from sanode.fitting.frame import centre_and_scale, root_mean_square
from sanode.fitting.knowledge import NOTHING
from sanode.fitting.trainer import Watch
from sanode.search.equations.descent import RELEASED, followed, linearized, settled
from sanode.search.equations.fillings import Formula, Neurons
from sanode.search.equations.mechanism import Filling, Mechanism, Statement
from sanode.search.equations.multistart import Starts
from sanode.search.equations.task import Solution, Task
from sanode.search.equations.uncertainty import Uncertainty
from sanode.search.families.laws import SHAPES
from sanode.search.terms.monomials import count_of_monomials, monomials
from sanode.search.terms.regression import sparse_terms
from sanode.search.terms.selection import Subsets, prices_of
from sanode.search.terms.term import Shape, Term, shapes_in
from sanode.search.terms.weak_form import WeakForm
from sanode.systems.printing import as_text

_MOST_NEURONS, _NEURONS_AN_ARGUMENT = 12, 3
_MOST_OFFERED, _MOST_TERMS, _RESELECTIONS = 60, 5, 4
_FEWEST_INDEPENDENT, _MOST_SHAPED = 30, 3


def without_terms(statement: Statement) -> Mechanism:
    """With 0 for each unknown term."""
    return Mechanism(statement, dict.fromkeys(statement.unknown_terms, Formula((), np.empty(0))))


def with_networks(
    blank: Task, rough: Solution, explore: Callable[[Task, Array], Starts], guesses: Array
) -> Starts:
    """Trained from the `rough` fit without them, and from the user's own `guesses`."""
    path = followed(blank, guesses, guided=True) if not blank.is_long else None
    path = rough if path is None or rough.misfit < 0.3 else path
    fillings = {}
    for name, size in _sizes(blank, path).items():
        centre, scale = centre_and_scale(_arguments(blank, path, name))
        width = min(_NEURONS_AN_ARGUMENT * len(centre) + 1, _MOST_NEURONS)
        # A term need not be much larger than what is left to explain.
        fillings[name] = Neurons(centre, scale, size * min(3 * rough.misfit, 1.0), width)
    task = replace(_filled(blank, fillings), weight_spread=2.0)
    rng, weights = np.random.default_rng(0), []
    for neurons in fillings.values():
        drawn = rng.normal(size=(neurons.width, len(neurons.centre) + 2))
        weights.append((drawn * np.append(np.full(drawn.shape[1] - 1, 0.7), 0.01)).ravel())
    return explore(task, _with_weights(blank, path.values, np.concatenate(weights)))


def as_law(task: Task, network: Solution, watch: Watch) -> tuple[Task, Solution] | None:
    """The best formulas in the networks' place, if the Bayesian information criterion agrees."""
    uncertainty, size = Uncertainty(task, network), task.data.size
    alike = float(np.clip(uncertainty.autocorrelation, 0, 0.999))
    independent = max(size * (1 - alike) / (1 + alike), min(size, _FEWEST_INDEPENDENT))
    arguments = {name: _arguments(task, network, name) for name in task.mechanism.fillings}
    found = []
    for degree in (2, 3):
        counts = [count_of_monomials(points.shape[1], degree) for points in arguments.values()]
        if sum(counts) <= _MOST_OFFERED * (4 - degree):
            found += _Library(task, network, arguments, degree, independent).laws(watch)
    if not found:
        return None

    def criterion(loss: float, unknowns: float) -> float:
        return 2 * loss * independent / size + unknowns * math.log(independent)

    def priced(pair: tuple[Task, Solution]) -> float:
        laws = pair[0].mechanism.fillings.values()
        terms = [term for law in laws if isinstance(law, Formula) for term in law.terms]
        extra = 2 * math.log(sum(count_of_monomials(p.shape[1], 2) for p in arguments.values()))
        # A shape is one of many, and has its constants too.
        count = sum(1 + 0.05 * term.intricacy for term in terms)
        count += sum(1 + len(shape.constants) for shape in shapes_in(terms)) / 2
        return criterion(pair[1].loss, 0) + count * (math.log(independent) + extra)

    law_task, law = min(found, key=priced)
    for name, points in arguments.items():
        formula = law_task.mechanism.fillings[name]
        assert isinstance(formula, Formula)
        # One monomial that fits as well as the network has no simpler rival.
        rough = criterion(law.loss - network.loss, 0) > uncertainty.fitted
        if (len(formula.terms) > 1 or rough) and points.shape[1] <= _MOST_SHAPED:
            neurons = task.mechanism.fillings[name]
            assert isinstance(neurons, Neurons)
            values = neurons.values(points, network.values[task.mechanism.places[name]])
            rivals = _with_shapes(law_task, law, name, points, values, watch)
            law_task, law = min([(law_task, law), *rivals], key=priced)
    own = criterion(law.loss, Uncertainty(law_task, law).fitted)
    return (law_task, law) if own <= criterion(network.loss, uncertainty.fitted) + 2 else None


def described(task: Task, found: Solution, errors: Array) -> dict[str, str]:
    """From each unknown term, as it is first called, to what was learned for it."""
    mechanism, texts = task.mechanism, {}
    statement = mechanism.statement
    variables = [*statement.states, *["t"] * mechanism.uses_time, *statement.inputs]
    for name, filling in mechanism.fillings.items():
        call = mechanism.call_arguments[name][0]
        constants = [task.labels[k] for k in call.used]
        given = as_text(call.terms.tape, variables, constants, digits=4)
        label, place = f"{name}({', '.join(given)})", mechanism.places[name]
        if isinstance(filling, Neurons):
            texts[label] = f"a network of {filling.width} neurons"
            continue
        assert isinstance(filling, Formula)
        texts[label] = filling.text(given, found.values[place], errors[place])
    return texts


class _Library:
    """All monomials up to a degree, for each unknown term."""

    def __init__(
        self,
        task: Task,
        network: Solution,
        arguments: Mapping[str, Array],
        degree: int,
        independent: float,
    ) -> None:
        self.task, self.network, self.independent = task, network, independent
        self.entries: list[tuple[str, Term]] = []
        scales, imitations = [], []
        for name, points in arguments.items():
            neurons, terms = task.mechanism.fillings[name], monomials(points.shape[1], degree)
            assert isinstance(neurons, Neurons)
            basis = np.column_stack([points[:, list(term.factors)].prod(axis=1) for term in terms])
            sizes = root_mean_square(basis)
            sizes = np.where(sizes > 0, sizes, 1.0)
            values = neurons.values(points, network.values[task.mechanism.places[name]])
            self.entries += [(name, term) for term in terms]
            scales.append(neurons.size / sizes)
            imitations.append(np.linalg.lstsq(basis / sizes, values, rcond=1e-4)[0] / sizes)
        self.scales, self.imitation = np.concatenate(scales), np.concatenate(imitations)
        self.whole = self._of(range(len(self.entries)))

    def laws(self, watch: Watch) -> list[tuple[Task, Solution]]:
        """Each is chosen in the problem as it is linearized at the one before."""
        values = _with_weights(self.task, self.network.values, self.imitation)
        loose = replace(self.whole, weight_spread=10.0)
        wide = settled(
            loose, replace(self.network, values=values), replace(RELEASED, rounds=2), watch
        )
        found: list[tuple[Task, Solution]] = []
        tried = [[-1]]
        while wide is not None and len(found) < _RESELECTIONS:
            kept, coefficients = self._selected(wide, tried[-1] if found else [])
            if kept in tried:
                break
            tried.append(kept)
            own = self._of(kept)
            start = replace(wide, values=_with_weights(self.whole, wide.values, coefficients))
            if (law := _trained(own, start, watch)) is None:
                break
            found.append((own, law))
            padded = np.zeros(len(self.entries))
            padded[kept] = law.values[own.weights]
            wide = replace(law, values=_with_weights(own, law.values, padded))
        return found

    def _selected(self, wide: Solution, present: list[int]) -> tuple[list[int], Array]:
        residuals, jacobian = linearized(self.whole, wide)
        place = self.whole.weights
        columns, others = jacobian[:, place], np.delete(jacobian, place, axis=1)
        both = np.column_stack([columns, columns @ wide.values[place] - residuals])
        if not np.isfinite(jacobian).all():
            return [-1], np.empty(0)
        # The other unknowns stay free whichever terms are kept, so they are projected out.
        others = others / np.maximum(np.linalg.norm(others, axis=0), 1e-300)
        both -= others @ np.linalg.lstsq(others, both, rcond=1e-8)[0]
        # A term that the user wrote with an unknown constant is then left with nothing.
        both[:, :-1] *= np.linalg.norm(both[:, :-1], axis=0) > 1e-6 * np.linalg.norm(
            columns, axis=0
        )
        # A tenth of the noise is the stepper's error, where the samples have no other.
        gram, floor = both.T @ both, len(residuals) * 1e-2
        prices = prices_of([term for _, term in self.entries], self.independent, len(gram) - 1)
        subsets = Subsets(
            gram[:-1, :-1], gram[-1, :-1], gram[-1, -1], floor, self.independent, prices
        )
        kept = subsets.best(_MOST_TERMS * len(self.task.mechanism.fillings), present)
        return kept, subsets.coefficients(kept)

    def _of(self, kept: Sequence[int]) -> Task:
        fillings = {}
        for name in self.task.mechanism.fillings:
            own = [k for k in kept if self.entries[k][0] == name]
            fillings[name] = Formula(tuple(self.entries[k][1] for k in own), self.scales[own])
        return replace(_filled(self.task, fillings), weight_spread=math.inf)


def _trained(task: Task, start: Solution, watch: Watch) -> Solution | None:
    """On segments first, since a law that is slightly off may stray over a whole run."""
    short = replace(start, length=min(start.length, 3 * task.data.unit), continuity=3.0)
    near = settled(task, short, replace(RELEASED, rounds=1), watch)
    whole = near and replace(near, length=start.length, continuity=start.continuity)
    return whole and settled(task, whole, RELEASED, watch)


def _with_shapes(
    task: Task, law: Solution, name: str, points: Array, values: Array, watch: Watch
) -> Iterator[tuple[Task, Solution]]:
    """For one unknown term, sines, quotients and the like that resemble its network's `values`."""
    mechanism, place = task.mechanism, task.mechanism.places[name]
    weak = WeakForm.of_values(replace(task.data, known=NOTHING), points, values[:, None])
    shapes = [shape for family in SHAPES for shape in family(weak.points)]
    sets = [sparse_terms(weak, range(1), 1, own, most)[0] for own, most in _offers(shapes)]
    for terms in filter(shapes_in, dict.fromkeys(map(tuple, sets))):
        constants = [value for shape in shapes_in(terms) for value in shape.constants]
        weights = np.append(weak.coefficients(terms)[0], constants)
        formula = Formula(terms, np.where(weights != 0, np.abs(weights), 1.0))
        own = _filled(task, {**mechanism.fillings, name: formula})
        start = np.concatenate([law.values[: place.start], weights, law.values[place.stop :]])
        if (found := _trained(own, replace(law, values=start), watch)) is not None:
            yield own, found


def _offers(shapes: list[Shape]) -> list[tuple[list[Shape], int]]:
    """Shapes, and how many terms may be taken. Within the noise, a kind may mimic another."""
    plain = [shape for shape in shapes if not shape.constants]
    quotients = [shape for shape in shapes if "/" in shape.text]
    return [(own, most) for own in (shapes, plain, quotients) for most in (1, 2) if own]


def _filled(task: Task, fillings: Mapping[str, Filling]) -> Task:
    return replace(task, mechanism=Mechanism(task.mechanism.statement, fillings))


def _with_weights(task: Task, values: Array, weights: Array) -> Array:
    """The task's `values`, with these weights in place of its own."""
    return np.concatenate([values[: task.weights.start], weights, values[task.weights.stop :]])


def _arguments(task: Task, found: Solution, name: str) -> Array:
    """Those of an unknown term along the paths, at all of its calls."""
    points = task.estimate(found).points(task.data)
    calls = task.mechanism.call_arguments[name]
    return np.nan_to_num(np.vstack([call.map(found.values)(points) for call in calls]))


def _sizes(blank: Task, found: Solution) -> dict[str, float]:
    """The value of each unknown term that would move a state by its scale in a unit of time."""
    names = list(blank.mechanism.fillings)
    probe = _filled(blank, dict.fromkeys(names, Formula((Term(()),), np.ones(1))))
    values = _with_weights(blank, found.values, np.zeros(len(names)))
    estimate = probe.estimate(replace(found, values=values))
    rate, mechanism = estimate.field.rate, probe.mechanism
    by_weights = rate.evaluated(estimate.points(blank.data), by_weights=True)[2]
    effects = (by_weights @ mechanism.rate.selection(mechanism.common))[:, :, probe.weights]
    speeds = [
        np.max(root_mean_square(effects[:, :, k]) / estimate.field.state_scales()) * blank.data.unit
        for k in range(len(names))
    ]
    return {
        name: 1 / speed if speed > 0 else 1.0 for name, speed in zip(names, speeds, strict=True)
    }
