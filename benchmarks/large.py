"""Fits in many dimensions and of many samples, with the default settings.

python benchmarks/large.py FOLDER [CASE ...] [--seeds N]

FOLDER holds PySINDy's vonKarman_a.dat. Give one case at a time where memory is measured.
"""

import resource
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from cycles import Cycle
from figures import ANY, Figure, at_least, at_most, run
from scipy.integrate import solve_ivp
from scipy.spatial.distance import pdist

import sanode
from sanode import Trajectories

TIGHT = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-12}


def fitted(data: Trajectories, seed: int, fit=sanode.fit) -> tuple[sanode.Model, float]:
    """With the seconds on the clock, since a fit uses every core."""
    start = time.perf_counter()
    return fit(data, seed=seed), time.perf_counter() - start


def peak_bytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def wake(fit, columns: int | None, aim: float | None, folder: Path, seed: int) -> list[Figure]:
    """Trained on 2000 rows, and run freely over the other 1000. `columns` spreads the modes out."""
    table = np.loadtxt(folder / "vonKarman_a.dat")
    t, modes, spread = table[:, 0], table[:, 1:], np.eye(9)
    if columns:
        spread = np.linalg.qr(np.random.default_rng(seed).normal(size=(columns, 9)))[0].T
    x = modes[:2000] @ spread
    model, seconds = fitted(Trajectories(t[:2000], x), seed, fit)
    memory = [("peak memory over the data's", peak_bytes() / x.nbytes, at_most(4) if aim else ANY)]
    misses = model.predict(x[-1], t[1999:]) - modes[1999:] @ spread
    share = 100 * np.linalg.norm(misses, axis=1).max() / pdist(modes[2000:]).max()
    return [
        ("largest error, % of the diameter", share, at_most(0.3)),
        ("seconds", seconds, at_most(aim) if aim else ANY),
        *([("peak GB", peak_bytes() / 1e9, ANY), *memory] if columns else []),
    ]


def lorenz_96(t: float, x: np.ndarray) -> np.ndarray:
    return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8


def lyapunov_exponent(x: np.ndarray) -> float:
    """By the growth of a small difference, which is scaled back after each unit of time."""

    def pair(t: float, both: np.ndarray) -> np.ndarray:
        return np.concatenate([lorenz_96(t, half) for half in np.split(both, 2)])

    growths, gap = [], np.full(len(x), 1e-6 / np.sqrt(len(x)))
    for _ in range(320):
        x, other = np.split(solve_ivp(pair, (0, 1), np.r_[x, x + gap], rtol=1e-5).y[:, -1], 2)
        growths.append(np.linalg.norm(other - x) / 1e-6)
        gap = (other - x) / growths[-1]
    return float(np.mean(np.log(growths[20:])))


def chaos(dim: int, rows: int, runs: int, noise: float, folder: Path, seed: int) -> list[Figure]:
    """Lorenz-96 with forcing 8, sampled every 0.02. Another run, as noisy, is the test."""
    rng = np.random.default_rng(seed)

    def measured(rows: int, runs: int = 1) -> Trajectories:
        t = 20 + 0.02 * np.arange(rows)
        starts = 8 + rng.normal(size=(runs, dim))
        x = np.array([solve_ivp(lorenz_96, (0, t[-1]), x0, t_eval=t, **TIGHT).y.T for x0 in starts])
        return Trajectories(t, x + noise * x.std() * rng.normal(size=x.shape))

    data, test = measured(rows, runs), measured(3000)
    model, seconds = fitted(data, seed)
    peak, score = peak_bytes(), model.score(test)
    exponent = lyapunov_exponent(test.x[0][-1])
    return [
        ("horizon in Lyapunov times", exponent * min(score.horizon, score.lead[-1]), at_least(3)),
        ("Lyapunov exponent", exponent, ANY),
        ("seconds", seconds, at_most(180)),
        ("peak GB", peak / 1e9, ANY),
    ]


def rossler(samples: int, runs: int, folder: Path, seed: int) -> list[Figure]:
    """Runs from beside the cycle at c = 2.5, with 100 samples a period."""
    cycle = Cycle(sanode.systems.rossler(c=2.5))
    data = cycle.runs(runs, samples / runs / 100, samples=100)
    model, seconds = fitted(data, seed, sanode.fit_floquet)
    return [
        ("error of the period", abs(model.period / cycle.period - 1), at_most(1e-4)),
        ("seconds", seconds, at_most(100)),
        ("peak GB", peak_bytes() / 1e9, at_most(2)),
    ]


if __name__ == "__main__":
    cases = {
        "wake": partial(wake, sanode.fit_floquet, None, 20),
        "wake-auto": partial(wake, sanode.fit, None, None),
        "wake-2000-columns": partial(wake, sanode.fit, 2000, None),
        "wake-20000-columns": partial(wake, sanode.fit, 20_000, 60),
        "lorenz-96": partial(chaos, 20, 20_000, 1, 0.0),
        "lorenz-96-noisy": partial(chaos, 20, 20_000, 1, 0.01),
        "lorenz-96-2000-samples": partial(chaos, 20, 2000, 1, 0.0),
        "lorenz-96-10-runs": partial(chaos, 20, 2000, 10, 0.0),
        "lorenz-96-40": partial(chaos, 40, 20_000, 1, 0.0),
        "rossler-100000": partial(rossler, 10**5, 100),
        "rossler-100000-1000-runs": partial(rossler, 10**5, 1000),
        "rossler-1000000": partial(rossler, 10**6, 100),
    }
    sys.exit(run(__doc__, cases, seeds=1))
