"""Measured systems without inputs."""

from functools import partial
from typing import Any

import numpy as np

import sanode
from cases.baselines import Arx, nearest_match
from cases.case import Array, Case, Problem, data_file
from cases.scoring import Run, continued, forecasting, rms, rows_within, runs, trajectories


def sloshing(seed: int) -> Problem:
    """Rows 30 to 45 of the test run are the history."""
    (test,) = runs("sloshing_test")

    def error(misses: list[Array]) -> float:
        return 100 * np.abs(misses[0]).mean() / np.abs(test.y[46:]).max()

    def figures(model: Any, _: list[Array]) -> dict[str, float]:
        return {"from the run's start": 100 * model.score(trajectories([test])).whole_run_error}

    return forecasting(runs("sloshing_train"), [test[30:]], 16, {"record": 1.71}, error, figures)


def double_pendulum(seed: int) -> Problem:
    """Each test piece is predicted from its first row. The authors' model has 0.003 to 0.015."""

    def angles(misses: list[Array]) -> list[float]:
        return [rms(piece[:, :2]) for piece in misses]

    return forecasting(
        runs("double_pendulum_train"),
        runs("double_pendulum_test"),
        1,
        {"physical model": 0.003},
        lambda misses: float(np.median(angles(misses))),
        lambda _, misses: {"worst piece": max(angles(misses))},
    )


def laser(seed: int) -> Problem:
    (run,) = runs("santafe_laser")
    tests = [run[: start + 100] for start in range(5006, 9807, 100)]

    def error(misses: list[Array]) -> float:
        pairs = zip(misses, tests, strict=True)
        return float(np.median([(rms(miss) / test.y[-100:].std()) ** 2 for miss, test in pairs]))

    copied = [nearest_match(run.y[:5000], test.y[:-100], 100) - test.y[-100:] for test in tests]
    return forecasting([run[:5000]], tests, -100, {"nearest match": error(copied)}, error)


def _split(file: str, dt: float | None, lead: int, count: int) -> tuple[Run, list[Run]]:
    """The first three quarters, and runs that each end with `lead` rows of the last quarter."""
    data = sanode.read(data_file(file), dt=dt)
    run = Run.free(data.t[0], data.x[0])
    cut = 3 * len(run.t) // 4
    starts = np.unique(np.linspace(cut, len(run.t) - lead, count).astype(int))
    return run[:cut], [run[max(start - 1000, 0) : start + lead] for start in starts]


def recording(file: str, dt: float | None, lead: int, seed: int) -> Problem:
    training, tests = _split(file, dt, lead, 16)
    return forecasting([training], tests, -lead)


def pulse(seed: int) -> Problem:
    """The horizon of the median error, and the size of the beats ten seconds on."""
    dt, lead = 0.01, 200
    training, tests = _split("heartpy_ppg.csv", dt, lead, 64)
    spread = training.y.std()

    def horizon(misses: list[Array]) -> float:
        return dt * rows_within(np.median(np.abs(misses), axis=0)[:, 0] / spread)

    def figures(model: Any, _: list[Array]) -> dict[str, float]:
        sizes = []
        for test in tests[::4]:
            known = len(test.t) - lead
            t = test.t[0] + dt * np.arange(known + 1000)
            longer = Run.free(t, np.vstack([test.y[:known], np.zeros((1000, 1))]))
            sizes.append(continued(model, longer, known)[-lead:].std() / spread)
        held_out = model.report.held_out
        return {
            "share of starts that stop beating": np.mean([not 0.5 < size < 2 for size in sizes]),
            "horizon in the report": held_out.horizon if held_out else np.nan,
        }

    # AR needs more than a beat of past samples, which the usual orders do not reach.
    ar = Arx.fitted([(training.u, training.y)], 150)
    reference = horizon([ar.simulate(test.u, test.y[:-lead]) - test.y[-lead:] for test in tests])
    return forecasting([training], tests, -lead, {"AR(150)": reference}, horizon, figures, 50)


# The file, its step if it has no time, and the rows of a forecast: a half to two cycles.
_RECORDINGS = {
    "lynx-hare": ("hudson-bay-lynx-hare.csv", None, 4),
    "chemostat": ("blasius_C1.csv", None, 4),
    "electrochemical": ("electrochemical_13.csv", 1.0, 70),
    "square-wave-600": ("rigol_DS1102E-D.csv", None, 60),
    "square-wave-1400": ("rigol_DS2072A-1.csv", None, 100),
    "pressure-probes": ("openfoam_probes_p", None, 16),
    "dymola-pendulum": ("dymola_pendulum.mat", None, 25),
}
_free = partial(Case, group="free")

CASES = [
    _free("sloshing", measure="mean error, %", build=sloshing, threshold=1.7),
    _free(
        "double-pendulum",
        measure="median RMSE, rad",
        build=double_pendulum,
        threshold=0.002,
        limits={"worst piece": 0.01},
    ),
    _free("laser", measure="MSE over variance", build=laser, quick=True, threshold=0.04),
    Case(
        "pulse",
        "recordings",
        "horizon, s",
        pulse,
        quick=True,
        threshold=0.7,
        limits={"share of starts that stop beating": 0},
        higher_is_better=True,
    ),
    *(
        Case(
            name,
            "recordings",
            "normalized RMSE",
            partial(recording, *settings),
            quick=name in ("lynx-hare", "chemostat"),
        )
        for name, settings in _RECORDINGS.items()
    ),
]
