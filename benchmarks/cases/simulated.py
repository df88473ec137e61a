"""Simulated free systems that are hard in one way each: resonance, width, stiffness and angles."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import sanode
from cases.case import Array, Case, Problem, Result, cached, generator, require_equations
from cases.equations import integrated, law_of, solution
from cases.scoring import Run, forecasting, predicted, rms

ROBERTSON = {"a": "-k1*a + k3*b*c", "b": "k1*a - k3*b*c - k2*b**2", "c": "k2*b**2"}
ROBERTSON_RATES = {"k1": 0.04, "k2": 3e7, "k3": 1e4}
_TRAINING_RUNS, _TEST_RUNS = 4, 2


def resonant_decays(ratio: int, seed: int) -> Problem:
    """Two modes whose frequencies are near 1 to `ratio`, and which trade energy as they decay.

    The coupling comes from the potential c·p^ratio·q. One sensor sees both, with 1 % noise.
    """
    rng = generator(f"decays {ratio}", seed)
    frequency, (slow, fast) = ratio * rng.uniform(0.98, 1.02), rng.uniform(0.02, 0.05, 2)
    coupling, hardening, share = rng.uniform([0.1, 0.05, 0.5], [0.25, 0.15, 1])
    equations = {
        "p": "v",
        "v": f"-p - {slow}*v - {hardening}*p**3 - {ratio * coupling}*p**{ratio - 1}*q",
        "q": "w",
        "w": f"-{frequency**2}*q - {fast}*w - {coupling}*p**{ratio}",
    }
    t, clean = 0.2 * np.arange(1000), []
    # The test runs start between the training runs.
    for size in (0.6, 0.9, 1.1, 1.3, 0.8, 1.2):
        first, second = size * np.exp(2j * np.pi * rng.uniform(size=2)) * [1, rng.uniform(0.1, 0.4)]
        start = [first.real, first.imag, second.real, frequency * second.imag]
        clean.append(solution(equations, start, t, "DOP853", 1e-9) @ [[1], [0], [share], [0]])
    noise = 0.01 * np.std(clean) * rng.normal(size=np.shape(clean))
    runs = [Run.free(t, y) for y in clean + noise]
    floor = rms(noise[_TRAINING_RUNS:, 100:]) / (clean + noise)[:_TRAINING_RUNS].std()
    return forecasting(runs[:_TRAINING_RUNS], runs[_TRAINING_RUNS:], 100, {"noise floor": floor})


@cached
def _wake(seed: int) -> Array:
    """A mean-field model of vortex shedding: a growing mode, a shift mode, and nine harmonics."""
    rng, t = generator("wake", seed), 0.2 * np.arange(600)
    growth, shear = rng.uniform([0.06, 0.5], [0.12, 1.5])
    orders = np.arange(2, 11)
    decays = 0.15 * orders * rng.uniform(0.7, 1.3, 9)
    gains = 0.6 * decays * np.exp(2j * np.pi * rng.uniform(size=9))

    def slope(t: float, z: Array) -> Array:
        shift, first = z[0].real, z[1]
        rate = growth * (1 - shift) + 1j * (1 + shear * growth * shift)
        harmonics = (1j * orders - decays) * z[2:] + gains * first * z[1:-1]
        return np.r_[0.4 * (abs(first) ** 2 - shift), rate * first, harmonics]

    runs = []
    for size in (0.01, 0.03, 0.1, 0.2, 0.02, 0.07):
        start = np.r_[0, size * np.exp(2j * np.pi * rng.uniform()), np.zeros(9)]
        z = integrated(slope, start, t, rtol=1e-9)
        runs.append(np.c_[z.real, z[:, 1:].imag])
    return np.array(runs)


@cached
def _reactor(seed: int) -> Array:
    """The Brusselator with diffusion along a line, just past its Hopf bifurcation."""
    rng, t, points = generator("reactor", seed), 5 + 0.1 * np.arange(1000), 31
    a, b, length = 2.0, 5.45, rng.uniform(0.62, 0.7)
    rest = np.array([[a], [b / a]])
    diffusion = np.array([[0.008], [0.004]]) * ((points + 1) / length) ** 2
    second = np.eye(points, k=1) + np.eye(points, k=-1) - 2 * np.eye(points)
    modes = np.sin(np.pi * np.outer([1, 2, 3], np.arange(1, points + 1)) / (points + 1))

    def slope(t: float, departure: Array) -> Array:
        u, v = departure.reshape(2, points) + rest
        reaction = [a - (b + 1) * u + u * u * v, b * u - u * u * v]
        return np.ravel(diffusion * (departure.reshape(2, points) @ second) + reaction)

    starts = [s * rng.normal(size=(2, 3)) @ modes for s in (0.003, 0.01, 0.03, 0.1, 0.007, 0.05)]
    return np.array([integrated(slope, x0.ravel(), t, "RK45", rtol=1e-8) for x0 in starts])


def flow(states: Callable[[int], Array], seed: int) -> Problem:
    """Twenty principal components of runs that grow from near an equilibrium onto a cycle."""
    x = states(seed)
    x = x - x[:_TRAINING_RUNS].mean(axis=(0, 1))
    x = x @ np.linalg.svd(np.vstack(x[:_TRAINING_RUNS]), full_matrices=False)[2][:20].T
    runs = [Run.free(np.arange(len(run), dtype=float), run) for run in x]

    def error(misses: list[Array]) -> float:
        return 100 * rms(np.array(misses)) / rms(x[_TRAINING_RUNS:, 20:])

    return forecasting(runs[:_TRAINING_RUNS], runs[_TRAINING_RUNS:], 20, {"threshold": 5}, error)


def robertson_data() -> sanode.Trajectories:
    t = np.geomspace(1e-5, 1e5, 40)
    rhs = sanode.System(ROBERTSON, ROBERTSON_RATES).rhs
    x = integrated(rhs, [1.0, 0, 0], t, "LSODA", rtol=1e-11, atol=1e-18)
    return sanode.Trajectories(t, x, list(ROBERTSON))


def robertson(seed: int) -> Problem:
    """Nothing is held out: the question is whether one field follows ten decades of time."""
    data = robertson_data()
    t, x = data.t[0], data.x[0]

    def error(found: Array) -> float:
        return 100 * np.max(np.abs(found - x) / np.ptp(x, axis=0))

    def score(model: Any) -> Result:
        found, spread = predicted(model, x[0], t), x.std(axis=0)
        fields = len(model.starts)
        value = error(found) if fields == 1 else np.inf
        return Result(value, rms((found - x) / spread), {"fields": fields})

    return Problem(data, score, mean=error(x.mean(axis=0)))


def _wrapped(x: Array) -> Array:
    return np.c_[(x[:, 0] + np.pi) % (2 * np.pi) - np.pi, x[:, 1]]


def wrapped_pendulum(seed: int) -> Problem:
    """It goes over the top, and its angle is recorded between −π and π, with noise of 0.01."""
    require_equations()
    equations = {"theta": "omega", "omega": "-9.81*sin(theta) - 0.25*omega"}
    rng, t = generator("pendulum", seed), 0.02 * np.arange(750)
    speeds = np.array([9, -7.5, 4, 11, -8.5]) * rng.uniform(0.95, 1.05, 5)
    *runs, test = (solution(equations, [0, speed], t, "DOP853", 1e-10) for speed in speeds)
    noisy = [_wrapped(x + 0.01 * rng.normal(size=x.shape)) for x in runs]
    states = _wrapped(np.vstack(runs))

    def score(model: Any) -> Result:
        with np.errstate(invalid="ignore"):
            misses = _wrapped(predicted(model, test[0], t) - test)
        spread = states.std(axis=0)
        over_mean = rms(misses / spread) / rms(_wrapped(states.mean(axis=0) - test) / spread)
        if (system := law_of(model)) is None:
            return Result(np.inf, over_mean, note="The model is no law in the columns.")
        terms, slopes = np.c_[np.sin(states[:, 0]), states[:, 1]], system.rhs(0.0, states)[:, 1]
        found = np.linalg.lstsq(terms, slopes, rcond=None)[0]
        others = rms(slopes - terms @ found) / rms(slopes)
        return Result(max(*np.abs(found / [-9.81, -0.25] - 1), others), over_mean)

    return Problem(sanode.Trajectories(t, noisy, list(equations)), score)


CASES = [
    Case("decays-1-2", "decays", "normalized RMSE", partial(resonant_decays, 2), quick=True),
    Case("decays-1-3", "decays", "normalized RMSE", partial(resonant_decays, 3)),
    Case("flow-wake", "flows", "relative RMSE, %", partial(flow, _wake), threshold=5),
    Case("flow-reactor", "flows", "relative RMSE, %", partial(flow, _reactor), threshold=5),
    Case("robertson", "stiff", "largest error, % of range", robertson, quick=True, threshold=1),
    Case("wrapped-pendulum", "angles", "law's error", wrapped_pendulum, quick=True, threshold=0.01),
]
