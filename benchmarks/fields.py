"""Forecasts of free systems by `sanode.fit` with its defaults, on data that it never saw.

python benchmarks/fields.py FOLDER [CASE ...] [--seeds N]
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
import odebench
from figures import ANY, Figure, at_least, at_most, run, timed
from numpy.lib.stride_tricks import sliding_window_view
from scipy.integrate import solve_ivp

import sanode
from sanode import Trajectories

LORENZ_EXPONENT = 0.9056


def sloshing(folder: Path, seed: int) -> list[Figure]:
    """Rows 30 to 45 of the test run are the history."""
    model, seconds = timed(sanode.fit, sanode.read(folder / "sloshing_train.csv"), seed=seed)
    test = sanode.read(folder / "sloshing_test.csv")
    t, x = test.t[0], test.x[0]
    misses = model.forecast(Trajectories(t[30:46], x[30:46]), t[45:])[1:] - x[46:]
    share = 100 * np.abs(misses).mean() / np.abs(x[46:]).max()
    return [
        ("mean error, % of the largest value", share, at_most(1.7)),
        ("the same by score, from the run's start", 100 * model.score(test).whole_run_error, ANY),
        ("seconds", seconds, at_most(30)),
    ]


def double_pendulum(folder: Path, seed: int) -> list[Figure]:
    """Each test piece is predicted from its first row."""
    model, seconds = timed(sanode.fit, sanode.read(folder / "double_pendulum_train.csv"), seed=seed)
    test = sanode.read(folder / "double_pendulum_test.csv")
    errors = [
        np.sqrt(np.mean((model.predict(x[0], t) - x)[:, :2] ** 2))
        for t, x in zip(test.t, test.x, strict=True)
    ]
    return [
        ("RMSE of the angles, worst piece", max(errors), at_most(0.01)),
        ("RMSE of the angles, median piece", np.median(errors), at_most(0.002)),
        ("seconds", seconds, at_most(120)),
    ]


def laser(folder: Path, seed: int) -> list[Figure]:
    """The peer copies what followed the training data's nearest match of the last 30 rows."""
    data = sanode.read(folder / "santafe_laser.csv")
    t, x = data.t[0], data.x[0]
    model, seconds = timed(sanode.fit, Trajectories(t[:5000], x[:5000]), seed=seed)
    windows, own, copied = sliding_window_view(x[:5000, 0], 130), [], []
    for start in range(5006, 9807, 100):
        truth = x[start : start + 100, 0]
        try:
            found = model.forecast(Trajectories(t[:start], x[:start]), t[start - 1 : start + 100])
        except sanode.NumericalError:
            found = np.full((101, 1), np.inf)
        nearest = np.argmin(np.sum((windows[:, :30] - x[start - 30 : start, 0]) ** 2, axis=1))
        own.append(np.mean((found[1:, 0] - truth) ** 2) / truth.var())
        copied.append(np.mean((windows[nearest, 30:] - truth) ** 2) / truth.var())
    return [
        ("median MSE over the variance", np.median(own), at_most(0.04)),
        ("the same for the nearest match", np.median(copied), ANY),
        ("seconds", seconds, ANY),
    ]


def lorenz(noise: float, aim: float, folder: Path, seed: int) -> list[Figure]:
    """A second run is the test. Its history is as noisy as the training data."""
    rng, rhs = np.random.default_rng(seed), sanode.systems.lorenz().rhs

    def measured(rows: int) -> Trajectories:
        t = 20 + 0.02 * np.arange(rows)
        tight = {"method": "DOP853", "rtol": 1e-13, "atol": 1e-13}
        x = solve_ivp(rhs, (0, t[-1]), rng.normal(size=3), t_eval=t, **tight).y.T
        return Trajectories(t, x + noise * x.std(axis=0) * rng.normal(size=x.shape))

    model, seconds = timed(sanode.fit, measured(5000), seed=seed)
    score = model.score(measured(10_000))
    horizon = LORENZ_EXPONENT * min(score.horizon, score.lead[-1])
    return [("horizon in Lyapunov times", horizon, at_least(aim)), ("seconds", seconds, ANY)]


if __name__ == "__main__":
    cases = {
        "sloshing": sloshing,
        "double-pendulum": double_pendulum,
        "laser": laser,
        "lorenz": partial(lorenz, 0.0, 13),
        "lorenz-noisy": partial(lorenz, 0.01, 5.5),
        **odebench.CASES,
    }
    sys.exit(run(__doc__, cases, seeds=3))
