"""Measures of forecasts. A forecast that sanode refuses, or that overflows, is infinitely wrong."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import sanode
from cases.baselines import best_arx
from cases.case import Array, Problem, Result, table

HORIZON_ERROR = 0.4
_LEVEL, _BAND_STARTS, _SHORT_ROWS, _LONGEST_BAND = 0.9, 20, 5, 500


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
    if known == 1:
        return predicted(model, run.y[0], run.t)[1:]
    inputs = run.u[known - 1 :] if run.u.size else None
    try:
        return model.forecast(trajectories([run[:known]]), run.t[known - 1 :], inputs)[1:]
    except sanode.SanodeError:
        return np.full_like(run.y[known:], np.inf)


def interval_figures(model: Any, tests: Sequence[Run], known: int) -> dict[str, float]:
    """How 90 % intervals do from starts along the test runs, each with the rows before as history.

    Coverage is in percent, over each forecast's first five rows and over its second half. Winkler's
    interval score is divided by that of a constant band, which is sized by the held-out free
    simulation's RMSE. Below 1 is better.
    """
    held_out = getattr(getattr(model, "report", None), "held_out", None)
    if held_out is None or not hasattr(model, "predict_interval"):
        return {}
    width = 1.645 * np.array([held_out.whole_run_rmse.get(name, np.nan) for name in model.names])
    short, long, scores = [], [], []
    for run in tests[:_BAND_STARTS]:
        first = max(known % len(run.t), 2)
        ahead = min(max((len(run.t) - first) // 2, 1), _LONGEST_BAND)
        starts = np.linspace(first, len(run.t) - ahead, max(_BAND_STARTS // len(tests), 1))
        for start in np.unique(starts.astype(int)):
            part, past = (
                run[start - 1 : start + ahead],
                run[max(start - max(first, 500), 0) : start],
            )
            query = trajectories([past]), part.t, part.u if part.u.size else None
            try:
                centre, (lower, upper) = model.forecast(*query), model.predict_interval(*query)
            except sanode.SanodeError:
                return {}
            inside = ((lower <= part.y) & (part.y <= upper))[1:]
            short.append(inside[:_SHORT_ROWS].mean())
            long.append(inside[ahead // 2 :].mean())
            bands = (lower, upper), (centre - width, centre + width)
            scores.append([np.mean(_interval_score(*band, part.y)[1:] / width) for band in bands])
    own, constant = np.mean(scores, axis=0)
    figures = {"coverage, short": 100 * np.mean(short), "coverage, long": 100 * np.mean(long)}
    return figures | ({"interval score": own / constant} if np.isfinite(constant) else {})


def _interval_score(lower: Array, upper: Array, y: Array) -> Array:
    return upper - lower + 2 / (1 - _LEVEL) * np.maximum(np.maximum(lower - y, y - upper), 0)


def rows_within(errors: Array) -> int:
    """How many rows pass before the error exceeds the horizon's threshold."""
    return int(np.argmax(np.append(errors, np.inf) > HORIZON_ERROR))


def forecasting(
    training: Sequence[Run],
    tests: Sequence[Run],
    known: int,
    references: dict[str, float] | None = None,
    error: Callable[[list[Array]], float] | None = None,
    figures: Callable[[Any, list[Array]], dict[str, float]] | None = None,
    compared: int | None = None,
) -> Problem:
    """Free simulation of each test run from its rows `[:known]`, beside ARX.

    `error` takes each run's misses. By default it is the RMSE over all of them, with each output
    divided by its standard deviation in training. `figures` takes the model too. The model is
    compared with the mean over the first `compared` rows of each forecast, by default all.
    """
    outputs = np.vstack([run.y for run in training])
    spread = outputs.std(axis=0)

    def missed(simulate: Callable[[Run], Array]) -> list[Array]:
        return [simulate(run) - run.y[known:] for run in tests]

    def measured(misses: list[Array]) -> float:
        return float(error(misses) if error else rms(np.vstack(misses) / spread))

    def typical(misses: list[Array]) -> float:
        return float(np.median([rms(run[:compared] / spread) for run in misses]))

    def score(model: Any) -> Result:
        misses = missed(lambda run: continued(model, run, known))
        further = figures(model, misses) if figures else {}
        further |= interval_figures(model, tests, known)
        return Result(measured(misses), typical(misses) / typical(by_mean), further)

    arx = best_arx([(run.u, run.y) for run in training], len(tests[0].y[:known]))
    linear = {"ARX": measured(missed(lambda run: arx.simulate(run.u, run.y[:known])))}
    by_mean = missed(lambda run: outputs.mean(axis=0))
    return Problem(trajectories(training), score, (references or {}) | linear, measured(by_mean))


def own_horizon(model: Any, test: sanode.Trajectories, exponent: float) -> Result:
    """The horizon that `model.score` gives, in Lyapunov times."""
    score = model.score(test)
    # Its errors are in standard deviations, so the mean's is 1.
    over_mean = np.interp(1 / exponent, score.lead, score.errors)
    return Result(exponent * min(score.horizon, score.lead[-1]), over_mean)


def runs(name: str) -> list[Run]:
    """Those of a benchmark's CSV file. Columns that begin with u or Q are inputs."""
    columns = table(name)
    t = columns.pop("t")
    labels = columns.pop("run", np.zeros(len(t)))
    is_input = np.array([column.startswith(("u", "Q")) for column in columns])
    values = np.column_stack(list(columns.values()))
    selections = [labels == label for label in np.unique(labels)]
    return [Run(t[s], values[s][:, is_input], values[s][:, ~is_input]) for s in selections]
