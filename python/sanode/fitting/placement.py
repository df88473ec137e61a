"""A first field, with its units placed where the data need them."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit

from sanode.checks import Array
from sanode.fields.maps import Map
from sanode.fields.terms import Terms
from sanode.fitting.frame import Run, secants
from sanode.network.arrays import FieldArrays, linear_units

_MOST_SAMPLES = 2500
_CANDIDATES_A_UNIT = 12
_GENERATIONS = 4
_SAMPLES_A_GENERATION = 1200
_OFFSPRING_SHARE = 0.6
# The ridge on clean data. Bred units lie in close rows, which a heavier one could not tell apart.
_RIDGE, _BRED_RIDGE = 1e-6, 1e-8
FEATURES = {"tanh": np.tanh, "relu": lambda z: np.maximum(z, 0), "sigmoid": expit}


def place_units(
    blank: FieldArrays, runs: list[Run], noise: Array, rng: np.random.Generator, steepest: float
) -> FieldArrays:
    """A field shaped like `blank`, whose slopes fit the data's secants.

    Each component picks, one at a time, the candidate unit that most lowers its ridge regression's
    error. The candidates step between pairs of samples, no more steeply than `steepest`.
    """
    secant_fit = _SecantFit(blank, runs, noise, rng, steepest, _MOST_SAMPLES, _RIDGE)
    return secant_fit.separate(secant_fit.candidates(None))


def breed_units(
    blank: FieldArrays,
    runs: list[Run],
    noise: Array,
    rng: np.random.Generator,
    steepest: float,
    inherited: FieldArrays | None,
    shared_by: Array | None,
) -> FieldArrays | Map:
    """As `place_units`, over several generations. The last may take `inherited` units too.

    Where a direction and a steepness serve at one place they tend to serve at others, so most
    candidates are picked units, moved elsewhere. With column weights in `shared_by`, the components
    share one layer and each has a linear part, which counts towards the width of `blank`.
    """
    samples = max(_SAMPLES_A_GENERATION, 10 * blank.width)
    secant_fit = _SecantFit(blank, runs, noise, rng, steepest, samples, _BRED_RIDGE)
    parents = None
    field: FieldArrays | Map
    for generation in range(1, _GENERATIONS + 1):
        units = secant_fit.candidates(parents)
        # Training has bent these to other data, and their offspring would crowd out better ones.
        if inherited is not None and generation == _GENERATIONS:
            units = np.hstack([units, _distinct_units(inherited)])
        if shared_by is None:
            field = secant_fit.separate(units)
            parents = _distinct_units(field)
        else:
            field = secant_fit.shared(units, shared_by)
            parents = field.inner
    return field


def affine_and_layer(matrix: Array, inner: Array, outer: Array, activation: str) -> Map:
    """matrix·(z, 1) + outer·σ(inner·(z, 1)), in a frame. Entries that are 0 make no terms."""
    origin = np.zeros(len(inner) - 1)
    blank = Map.zero(len(matrix), origin, origin + 1, activation).with_layer(inner, outer)
    return blank.with_terms(Terms.affine(origin, matrix != 0), matrix[matrix != 0])


def _distinct_units(field: FieldArrays) -> Array:
    return np.unique(np.hstack(list(field.theta[:, :-1])), axis=1)


class _SecantFit:
    """Ridge regressions of the secants on units, each on `samples` of them drawn anew."""

    def __init__(
        self,
        blank: FieldArrays,
        runs: list[Run],
        noise: Array,
        rng: np.random.Generator,
        steepest: float,
        samples: int,
        least_ridge: float,
    ) -> None:
        self.blank, self.rng, self.steepest = blank, rng, steepest
        states, self.slopes, times = secants(runs, noise)
        self.inputs = np.hstack([states, blank.time_features(times)])
        self.odds = covering_odds(states) if len(states) > 4 * _MOST_SAMPLES else None
        self.samples = min(len(states), samples)
        self.ridge = least_ridge + 10 * np.mean(noise**2) / self.samples**0.5

    def candidates(self, parents: Array | None) -> Array:
        rng, width = self.rng, self.blank.width
        count = min(max(_CANDIDATES_A_UNIT * width, 200), 1000 + width)
        units = candidate_units(self.inputs, count, self.steepest, self.odds, rng)
        if self.blank.activation == "sigmoid":
            units *= 2
        if parents is None:
            return units
        count = int(_OFFSPRING_SHARE * count)
        weights = rng.choice(parents[:-1], count, axis=1) * np.exp(rng.uniform(-0.3, 0.3, count))
        middles = rng.choice(self.inputs, count, p=self.odds)
        bias = rng.normal(0, 0.5, count) - np.sum(weights * middles.T, axis=0)
        units[:, :count] = np.vstack([weights, bias])
        return np.hstack([units, parents])

    def separate(self, units: Array) -> FieldArrays:
        gram, moments = self._normal_equations(units, linear=False)
        theta = np.empty_like(self.blank.theta)
        for j in range(self.blank.dim):
            picks = forward_selection(gram, moments[:, [j]], self.blank.width)
            theta[j, :-1] = units[:, picks]
            theta[j, -1] = np.linalg.solve(gram[np.ix_(picks, picks)], moments[picks, j])
        return replace(self.blank, theta=theta)

    def shared(self, units: Array, weights: Array) -> Map:
        gram, moments = self._normal_equations(units, linear=True)
        activation, terms = self.blank.activation, len(units)
        count = terms + self.blank.width - linear_units(activation)
        picks = forward_selection(gram, moments * weights, count, given=terms)
        found: Any = np.linalg.solve(gram[np.ix_(picks, picks)], moments[picks]).T
        inner = units[:, np.array(picks[terms:], int) - terms]
        return affine_and_layer(found[:, :terms], inner, found[:, terms:], activation)

    def _normal_equations(self, units: Array, linear: bool) -> tuple[Array, Array]:
        """With `linear`, the inputs and a constant come before the units."""
        chosen = self.rng.choice(len(self.inputs), self.samples, replace=False, p=self.odds)
        features = FEATURES[self.blank.activation](self.inputs[chosen] @ units[:-1] + units[-1])
        # Steep units pay more, so that they are picked only where gentle ones will not do.
        steepness = np.sum((units[:-1] * self.inputs.std(axis=0)[:, None]) ** 2, axis=0)
        if linear:
            features = np.hstack([self.inputs[chosen], np.ones((self.samples, 1)), features])
            steepness = np.pad(steepness, (len(units), 0))
        gram = features.T @ features / self.samples
        gram[np.diag_indices_from(gram)] += self.ridge * (1 + steepness)
        return gram, features.T @ self.slopes[chosen] / self.samples


def covering_odds(states: Array) -> Array:
    """Odds that favour thinly visited regions, lest a brief transient be lost among the laps."""
    cells = np.floor(2 * states / np.maximum(states.std(axis=0), 1e-2))
    keys = cells @ np.sqrt(np.arange(states.shape[1]) + np.pi)
    _, cell_of, visits = np.unique(keys, return_inverse=True, return_counts=True)
    return 1 / (len(visits) * visits[cell_of])


def candidate_units(
    inputs: Array, count: int, steepest: float, odds: Array | None, rng: np.random.Generator
) -> Array:
    """Columns of input weights and a bias. Many look at only one or two of the inputs."""
    samples, size = inputs.shape
    spread = np.maximum(inputs.std(axis=0), 1e-2)
    first = rng.choice(samples, count, p=odds)
    second = (first + np.exp(rng.uniform(0, np.log(samples + 1), count)).astype(int)) % samples
    apart = (inputs[second] - inputs[first]) / spread + 1e-2 * rng.normal(size=(count, size))
    seen = rng.choice([1, 2, size], size=count)
    apart *= rng.random((count, size)).argsort(axis=1) < seen[:, None]
    distance = np.linalg.norm(apart, axis=1, keepdims=True)
    slope = np.clip(1 / distance, None, steepest) * np.exp(rng.uniform(-1.5, 0.3, (count, 1)))
    weights = slope * apart / distance / spread
    middle = (inputs[first] + inputs[second]) / 2
    bias = rng.normal(0, 0.5, count) - np.sum(weights * middle, axis=1)
    return np.vstack([weights.T, bias])


def forward_selection(gram: Array, moments: Array, count: int, given: int = 0) -> list[int]:
    """Orthogonal least squares, as a Cholesky factorization that pivots on the gain.

    `moments` has a column for each target. The first `given` features are always picked.
    """
    unexplained, remaining = moments.copy(), gram.diagonal().copy()
    factor = np.zeros((count, len(gram)))
    picks: list[int] = []
    for row in range(count):
        gain = np.sum(unexplained**2, axis=1) / np.maximum(remaining, 1e-300)
        gain[picks] = -1
        pick = row if row < given else int(np.argmax(gain))
        root = np.sqrt(remaining[pick])
        factor[row] = (gram[pick] - factor[:row, pick] @ factor[:row]) / root
        unexplained -= factor[row, :, None] * unexplained[pick] / root
        remaining -= factor[row] ** 2
        picks.append(pick)
    return picks
