"""Fits in many dimensions and of many samples. Each has a process of its own, for its memory."""

import sys
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from cycles import Cycle
from scipy.integrate import solve_ivp
from scipy.spatial.distance import pdist

import sanode
from cases.case import Array, Case, Problem, Result, cached, data_file
from cases.equations import integrated
from cases.scoring import own_horizon, predicted, rms

_MEMORY = "peak memory over the data's"


def _peak_gigabytes() -> float:
    import resource  # Windows lacks it, and can still run the other cases.

    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def wake(fit: str, columns: int | None, seed: int) -> Problem:
    """Trained on 2000 rows, and run freely over the other 1000. `columns` spreads the modes out."""
    table = np.loadtxt(data_file("vonKarman_a.dat"))
    t, modes, spread = table[:, 0], table[:, 1:], np.eye(9)
    if columns:
        spread = np.linalg.qr(np.random.default_rng(seed).normal(size=(columns, 9)))[0].T
    x = modes[:2000] @ spread

    def score(model: Any) -> Result:
        figures = {"peak GB": (peak := _peak_gigabytes())}
        figures |= {_MEMORY: 1e9 * peak / x.nbytes} if columns else {}
        misses = np.linalg.norm(predicted(model, x[-1], t[1999:]) - modes[1999:] @ spread, axis=1)
        by_mean = np.linalg.norm(modes[1999:] - modes[:2000].mean(axis=0), axis=1)
        share = 100 * misses.max() / pdist(modes[2000:]).max()
        return Result(share, rms(misses) / rms(by_mean), figures)

    return Problem(sanode.Trajectories(t[:2000], x), score, fit=getattr(sanode, fit))


def _lorenz_96(t: float, x: Array) -> Array:
    return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8


@cached
def _lorenz_96_runs(starts: Array, t: Array) -> Array:
    return np.array([integrated(_lorenz_96, x0, t) for x0 in starts])


@cached
def _lyapunov_exponent(x: Array) -> Array:
    """By the growth of a small difference, which is scaled back after each unit of time."""

    def pair(t: float, both: Array) -> Array:
        return np.concatenate([_lorenz_96(t, half) for half in np.split(both, 2)])

    growths, gap = [], np.full(len(x), 1e-6 / np.sqrt(len(x)))
    for _ in range(320):
        x, other = np.split(solve_ivp(pair, (0, 1), np.r_[x, x + gap], rtol=1e-5).y[:, -1], 2)
        growths.append(np.linalg.norm(other - x) / 1e-6)
        gap = (other - x) / growths[-1]
    return np.mean(np.log(growths[20:]))


def lorenz_96(dim: int, rows: int, runs: int, noise: float, seed: int) -> Problem:
    """With forcing 8, sampled every 0.02. Another run, as noisy, is the test."""
    rng = np.random.default_rng(seed)

    def measured(rows: int, runs: int) -> sanode.Trajectories:
        t = 20 + 0.02 * np.arange(rows)
        x = _lorenz_96_runs(8 + rng.normal(size=(runs, dim)), t)
        return sanode.Trajectories(t, x + noise * x.std() * rng.normal(size=x.shape))

    data, test = measured(rows, runs), measured(3000, 1)

    def score(model: Any) -> Result:
        peak, exponent = _peak_gigabytes(), float(_lyapunov_exponent(test.x[0][-1]))
        figures = {"peak GB": peak, "Lyapunov exponent": exponent}
        return replace(own_horizon(model, test, exponent), figures=figures)

    return Problem(data, score)


def rossler(samples: int, runs: int, seed: int) -> Problem:
    """Runs from beside the cycle at c = 2.5, with 100 samples a period."""
    cycle = Cycle(sanode.systems.rossler(c=2.5))

    def score(model: Any) -> Result:
        return Result(abs(model.period / cycle.period - 1), figures={"peak GB": _peak_gigabytes()})

    data = cycle.runs(runs, samples / runs / 100, samples=100)
    return Problem(data, score, fit=sanode.fit_floquet)


_large = partial(Case, group="large", own_process=True)
_wake = partial(_large, measure="error, % of diameter", threshold=0.3)
_chaos = partial(_large, measure="horizon, Lyapunov times", threshold=3, higher_is_better=True)
_cycle = partial(_large, measure="period's error", threshold=1e-4, limits={"peak GB": 2})

CASES = [
    _wake("wake", build=partial(wake, "fit_floquet", None)),
    _wake("wake-auto", build=partial(wake, "fit", None)),
    _wake("wake-2000-columns", build=partial(wake, "fit", 2000)),
    _wake("wake-20000-columns", build=partial(wake, "fit", 20_000), limits={_MEMORY: 4}),
    _chaos("lorenz-96", build=partial(lorenz_96, 20, 20_000, 1, 0.0)),
    _chaos("lorenz-96-noisy", build=partial(lorenz_96, 20, 20_000, 1, 0.01)),
    _chaos("lorenz-96-2000-samples", build=partial(lorenz_96, 20, 2000, 1, 0.0)),
    _chaos("lorenz-96-10-runs", build=partial(lorenz_96, 20, 2000, 10, 0.0)),
    _chaos("lorenz-96-40", build=partial(lorenz_96, 40, 20_000, 1, 0.0)),
    _cycle("rossler-100000", build=partial(rossler, 10**5, 100)),
    _cycle("rossler-100000-1000-runs", build=partial(rossler, 10**5, 1000)),
    _cycle("rossler-1000000", build=partial(rossler, 10**6, 100)),
]
