"""Measures of forecasts. A forecast that sanode refuses, or that overflows, is infinitely wrong."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import sanode
from cases.baselines import best_arx
from cases.case import Array, Problem, Result

HORIZON_ERROR = 0.4


@dataclass(frozen=True)
class Run:
    t: Array
    u: Array
    """(n, 0) where there are no inputs."""
    y: Array

    @classmethod
    def free(cls, t: Array, y: Array) -> "Run":
        return cls(t, np.empty((len(t), 0)), y)

    def __getitem__(self, rows: slice) -> "Run":
        return Run(self.t[rows], self.u[rows], self.y[rows])


def trajectories(runs: Sequence[Run]) -> sanode.Trajectories:
    inputs = [run.u for run in runs] if runs[0].u.size else None
    return sanode.Trajectories([run.t for run in runs], [run.y for run in runs], inputs=inputs)


def rms(misses: Array, axis: int | None = None) -> Any:
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.sqrt(np.mean(misses**2, axis)), nan=np.inf, posinf=np.inf)


def predicted(model: Any, x0: Array, t: Array) -> Array:
    try:
        return model.predict(x0, t)
    except sanode.SanodeError:
        return np.full((len(t), len(x0)), np.inf)


def continued(model: Any, run: Run, known: int) -> Array:
    """The outputs after the first `known` rows, which are all that the model sees of them."""
    inputs = run.u[known - 1 :] if run.u.size else None
    try:
        return model.forecast(trajectories([run[:known]]), run.t[known - 1 :], inputs)[1:]
    except sanode.SanodeError:
        return np.full_like(run.y[known:], np.inf)


def rows_within(errors: Array) -> int:
    """How many rows pass before the error exceeds the horizon's threshold."""
    return int(np.argmax(np.append(errors, np.inf) > HORIZON_ERROR))


def forecasting(
    training: Sequence[Run],
    tests: Sequence[Run],
    known: int,
    references: dict[str, float] | None = None,
    error: Callable[[list[Array]], float] | None = None,
) -> Problem:
    """Free simulation of each test run from its first rows, beside ARX.

    `error` takes each run's misses. By default it is the RMSE over all of them, with each output
    divided by its standard deviation in training.
    """
    outputs = np.vstack([run.y for run in training])

    def measured(simulate: Callable[[Run], Array]) -> float:
        misses = [simulate(run) - run.y[known:] for run in tests]
        return float(error(misses) if error else rms(np.vstack(misses) / outputs.std(axis=0)))

    def score(model: Any) -> Result:
        value = measured(lambda run: continued(model, run, known))
        return Result(value, value / mean)

    arx = best_arx([(run.u, run.y) for run in training], known)
    linear = {"ARX": measured(lambda run: arx.simulate(run.u, run.y[:known]))}
    mean = measured(lambda run: outputs.mean(axis=0))
    return Problem(trajectories(training), score, (references or {}) | linear, mean)
