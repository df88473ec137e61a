"""Chaotic systems: Gilpin's dysts, for their laws and their horizons, and Lorenz's own rows."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import sanode
from cases.baselines import nearest_match
from cases.case import Array, Case, Problem, Result, generator, require_equations
from cases.equations import entries, law_error, law_of, monomial_coefficients, solution, spelled
from cases.scoring import Run, continued, own_horizon, predicted, rms, rows_within, trajectories

LORENZ = {"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8*z/3"}
LORENZ_EXPONENT = 0.9056
NO_LAW = "The model is no polynomial in the columns."
_TRAINING_ROWS, _HISTORY, _STARTS = 2000, 500, 6
# A forecast ends at the earlier of these.
_MOST_LYAPUNOV_TIMES, _MOST_PERIODS = 30, 300
_HORIZON = {"measure": "horizon, Lyapunov times", "higher_is_better": True}


def _sampled(entry: dict, per_period: int, rows: int) -> Run:
    t = entry["period"] / per_period * np.arange(rows)
    return Run.free(t, solution(spelled(entry["rhs"], "x"), entry["start"], t, "DOP853", 1e-12))


def _over_mean(forecasts: list[Array], truths: list[Array], training: Array) -> float:
    mean, spread = training.mean(axis=0), training.std(axis=0)
    own = [rms((found - truth) / spread) for found, truth in zip(forecasts, truths, strict=True)]
    return float(np.median(own) / np.median([rms((truth - mean) / spread) for truth in truths]))


def _short_rows(entry: dict, per_period: int) -> int:
    """A period or a Lyapunov time, whichever is shorter. Beyond it the mean may rightly win."""
    return int(per_period * min(1, 1 / (entry["lyapunov"] * entry["period"])))


def law(entry: dict, seed: int) -> Problem:
    """After Kaptanoglu et al.: five runs of 1000 rows, with noise of 1 % of the RMS value."""
    require_equations()
    run, rows = _sampled(entry, 100, 6000), _short_rows(entry, 100)
    clean = run.y[:5000]
    x = clean + 0.01 * rms(clean) * generator(entry["name"], seed).normal(size=clean.shape)
    true = monomial_coefficients(sanode.System(spelled(entry["rhs"], "x")))
    tests = [run[start : start + rows] for start in range(5000, 5900, 150)]

    def score(model: Any) -> Result:
        found = monomial_coefficients(law_of(model))
        forecasts = [predicted(model, test.y[0], test.t) for test in tests]
        over_mean = _over_mean(forecasts, [test.y for test in tests], clean)
        if found is None:
            return Result(np.inf, over_mean, note=NO_LAW)
        terms = {"terms": np.count_nonzero(found), "true terms": np.count_nonzero(true)}
        return Result(law_error(found, true), over_mean, terms)

    data = sanode.Trajectories(list(run.t[:5000].reshape(5, -1)), list(x.reshape(5, 1000, -1)))
    return Problem(data, score, {"weak SINDy": entry["weak_sindy"]})


def _rows_followed(forecast: Callable[[int], Array], truth: Array, spread: Array) -> int:
    """Forecasts double in length, so one that overflows late keeps the horizon that it had."""
    followed, rows = 0, 25
    while True:
        rows = min(rows, len(truth))
        within = rows_within(rms((forecast(rows) - truth[:rows]) / spread, axis=1))
        followed = max(followed, within)
        if within < rows or rows == len(truth):
            return followed
        rows *= 2


def horizon(entry: dict, one_channel: bool, seed: int) -> Problem:
    """A whole state is predicted from its row. One channel is forecast from ten periods of it."""
    per_row = entry["lyapunov"] * entry["period"] / 50
    longest = int(min(_MOST_LYAPUNOV_TIMES / per_row, 50 * _MOST_PERIODS))
    starts = _TRAINING_ROWS + 260 * np.arange(1, _STARTS + 1)
    run = _sampled(entry, 50, starts[-1] + longest)
    run = Run.free(run.t, run.y[:, :1]) if one_channel else run
    training = run[:_TRAINING_ROWS]

    def by_model(model: Any, start: int, rows: int) -> Array:
        known = _HISTORY if one_channel else 1
        return continued(model, run[start - known : start + rows], known)

    def by_match(start: int, rows: int) -> Array:
        copied = nearest_match(training.y, run.y[:start], min(rows, _TRAINING_ROWS // 4))
        return np.pad(copied, [(0, rows - len(copied)), (0, 0)], constant_values=np.inf)

    def measured(forecast: Callable[[int, int], Array]) -> float:
        spread = training.y.std(axis=0)
        rows = [
            _rows_followed(partial(forecast, s), run.y[s : s + longest], spread) for s in starts
        ]
        return per_row * float(np.median(rows))

    def score(model: Any) -> Result:
        rows = _short_rows(entry, 50)
        forecasts = [by_model(model, start, rows) for start in starts]
        over_mean = _over_mean(forecasts, [run.y[s : s + rows] for s in starts], training.y)
        return Result(measured(partial(by_model, model)), over_mean)

    references = {"nearest match": max(measured(by_match), per_row)}
    mean = measured(lambda start, rows: training.y.mean(axis=0))
    return Problem(trajectories([training]), score, references, mean)


def _lorenz_runs(noise: float, seed: int) -> list[Run]:
    rng, runs = np.random.default_rng(seed), []
    for rows in (5000, 10_000):
        t = 20 + 0.02 * np.arange(rows)
        x = solution(LORENZ, rng.normal(size=3), t, "DOP853", 1e-13)
        runs.append(Run.free(t, x + noise * x.std(axis=0) * rng.normal(size=x.shape)))
    return runs


def lorenz(noise: float, seed: int) -> Problem:
    """A second run is the test. Its history is as noisy as the training data."""
    training, test = (trajectories([run]) for run in _lorenz_runs(noise, seed))
    return Problem(training, lambda model: own_horizon(model, test, LORENZ_EXPONENT))


def lorenz_equations(seed: int) -> Problem:
    """The equations that were found, under `simulate`. The record is Schötz and Boers's."""
    require_equations()
    training, test = _lorenz_runs(0.0, seed)

    def score(model: Any) -> Result:
        if (system := law_of(model)) is None:
            return Result(0.0, note=NO_LAW)
        horizons = []
        for piece in (test[start : start + 2000] for start in range(0, 8000, 1000)):
            try:
                x = sanode.simulate(system, piece.y[0], piece.t, backend="scipy").x[0]
            except sanode.NumericalError:
                x = np.inf
            horizons.append(rows_within(rms((x - piece.y)[1:] / training.y.std(axis=0), axis=1)))
        error = law_error(*map(monomial_coefficients, (system, sanode.System(LORENZ))))
        return Result(LORENZ_EXPONENT * 0.02 * np.median(horizons), figures={"law's error": error})

    return Problem(trajectories([training]), score, {"record": 21.3})


def cases() -> list[Case]:
    own = partial(Case, group="lorenz", **_HORIZON)
    listed = [
        own("lorenz", build=partial(lorenz, 0.0), quick=True, threshold=13),
        own("lorenz-noisy", build=partial(lorenz, 0.01), quick=True, threshold=5.5),
        own("lorenz-equations", build=lorenz_equations, quick=True, threshold=22),
    ]
    systems = entries("chaos_odd")
    for entry in (entry for entry in systems if entry["weak_sindy"]):
        name = f"law-{entry['name']}"
        quick = entry["name"] in ("ChenLee", "Dadras", "SprottG")
        listed.append(Case(name, "chaos-laws", "law's error", partial(law, entry), quick, 0.01))
    # KawczynskiStrizhak is periodic, so it has no Lyapunov time.
    chaotic = [entry for entry in systems if entry["name"] != "KawczynskiStrizhak"]
    for prefix, group, threshold, quick, members in [
        ("chaos", "chaos-polynomial", 10, "Hadley", [e for e in chaotic if e["degree"]]),
        ("chaos", "chaos-other", 10, "Thomas", [e for e in chaotic if not e["degree"]]),
        ("channel", "chaos-one-channel", 3, "Rossler", chaotic),
    ]:
        listed += [
            Case(
                f"{prefix}-{entry['name']}",
                group,
                build=partial(horizon, entry, prefix == "channel"),
                quick=entry["name"] == quick,
                threshold=threshold,
                **_HORIZON,
            )
            for entry in members
        ]
    return listed
