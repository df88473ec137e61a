"""A first field, with its units placed where the data need them."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from sanode.checks import Array
from sanode.fitting.frame import Run, secants
from sanode.network.arrays import FieldArrays

_MOST_SAMPLES = 2500
_CANDIDATES_A_UNIT = 12
FEATURES = {"tanh": np.tanh, "relu": lambda z: np.maximum(z, 0), "sigmoid": expit}


def place_units(
    blank: FieldArrays,
    runs: list[Run],
    noise: Array,
    rng: np.random.Generator,
    steepest: float,
    inherited: FieldArrays | None = None,
) -> FieldArrays:
    """A field shaped like `blank`, whose slopes fit the data's secants.

    Each component picks, one at a time, the candidate unit that most lowers its ridge regression's
    error. The candidates step between pairs of samples, no more steeply than `steepest`, or are
    the units of an `inherited` field.
    """
    states, slopes, times = secants(runs, noise)
    inputs = np.hstack([states, blank.time_features(times)])
    count = min(max(_CANDIDATES_A_UNIT * blank.width, 200), 1000 + blank.width)
    odds = covering_odds(states) if len(states) > 4 * _MOST_SAMPLES else None
    units = candidate_units(inputs, count, steepest, odds, rng)
    if blank.activation == "sigmoid":
        units *= 2
    if inherited is not None:
        units = np.hstack([units, *inherited.theta[:, :-1]])

    chosen = rng.choice(len(inputs), min(len(inputs), _MOST_SAMPLES), replace=False, p=odds)
    features = FEATURES[blank.activation](inputs[chosen] @ units[:-1] + units[-1])
    gram = features.T @ features / len(chosen)
    moments = features.T @ slopes[chosen] / len(chosen)
    # Steep units pay more, so that they are picked only where gentle ones will not do.
    steepness = np.sum((units[:-1] * inputs.std(axis=0)[:, None]) ** 2, axis=0)
    ridge = 1e-6 + 10 * np.mean(noise**2) / len(chosen) ** 0.5
    gram[np.diag_indices_from(gram)] += ridge * (1 + steepness)

    theta = np.empty_like(blank.theta)
    for j in range(blank.dim):
        picks = forward_selection(gram, moments[:, [j]], blank.width)
        theta[j, :-1] = units[:, picks]
        theta[j, -1] = np.linalg.solve(gram[np.ix_(picks, picks)], moments[picks, j])
    return replace(blank, theta=theta)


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
