"""The scoreboard's baseline, its reading of a law, its summary, and how it resumes."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.signal import lfilter

import sanode

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "benchmarks"))

import cases
import scoreboard
import standings
from cases import baselines, equations, scoring
from cases.case import NotAvailable
from standings import Row


@pytest.fixture(autouse=True)
def _own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SANODE_BENCHMARK_CACHE", str(tmp_path / "cache"))


def test_arx_finds_a_difference_equation_and_simulates_its_step_response():
    u = np.random.default_rng(0).normal(size=(200, 1))
    y = 3 + lfilter([0.5, 0.25], [1, -0.8], u, axis=0)
    arx = baselines.best_arx([(u, y)], most=1)
    np.testing.assert_allclose(arx.weights.ravel(), [0.8, 0.25, 0.5, 0.6], atol=1e-12)
    step = arx.simulate(np.r_[0, np.ones(30)][:, None], np.array([[3.0]]))
    np.testing.assert_allclose(step[:, 0], 6.75 - 3.25 * 0.8 ** np.arange(30), atol=1e-10)


def test_arx_takes_the_order_that_the_data_need():
    u = np.random.default_rng(0).normal(size=(400, 1))
    runs = [(u, lfilter([0, 0, 0, 0, 1], [1, -0.5], u, axis=0))]
    assert baselines.best_arx(runs, most=5).order == 5
    assert baselines.best_arx(runs, most=4).order <= 3


@pytest.mark.parametrize(
    ("name", "listed"), [("dryer2", 0.709), ("glassfurnace", 0.477), ("winding", 0.279)]
)
def test_arx_gives_the_figures_of_another_implementation(name, listed):
    try:
        problem = cases.problem(f"daisy-{name}")
    except NotAvailable as reason:
        pytest.skip(str(reason))
    assert problem.references["ARX"] == pytest.approx(listed, abs=5e-4)


def test_arx_reaches_the_noise_floor_of_a_linear_plant():
    references = cases.problem("order-2", seed=1).references
    assert references["ARX"] == pytest.approx(references["noise floor"], rel=0.1)


def test_a_forecast_sees_only_the_known_outputs():
    t = np.arange(40.0)
    run = scoring.Run(t, np.sin(t)[:, None], t[:, None] ** 2)
    holds = SimpleNamespace(forecast=lambda past, t, u: np.full((len(t), 1), past.x[0].max()))
    problem = scoring.forecasting([run], [run], 10, error=lambda misses: -misses[0].sum())
    assert problem.score(holds).value == np.sum(t[10:] ** 2 - 81)


def test_a_law_is_read_from_its_text():
    def error(**law):
        model = SimpleNamespace(names=["x", "y"], equations=lambda: law)
        true = equations.monomial_coefficients(sanode.System({"x": "3*y", "y": "-4*x*y**3"}))
        return equations.law_error(equations.monomial_coefficients(equations.law_of(model)), true)

    assert error(x="3*y + (x + 0.1)**2 - x**2 - 0.01", y="-4*x*y**3") == pytest.approx(0.2 / 5)
    assert error(x="3*sin(y)", y="-4*x*y**3") == np.inf
    assert error(x="3*y + net(x, y)", y="-4*x*y**3") == np.inf


def test_the_summary_counts_wrong_verdicts_and_means_the_ratios():
    def row(name, verdict, value, **rest):
        known = {"references": {"ARX": 0.1}, "over_mean": value, "wall": 2.0, "cpu": 1.0}
        return Row(name, "plants", 0, verdict, value=value, **known | rest)

    rows = [
        row("fine", "success", 0.025),
        row("rejected", "failure", 0.1),
        row("silent", "success", 4.0),
        row("warned", "success", 2.0, warned=True),
        row("admitted", "failure", 5.0),
        Row("hung", "plants", 0, "hang"),
        Row("absent", "plants", 0, "not available"),
    ]
    assert standings.summary(rows) == [
        "Fits: 6, with a median of 2 s, or 1 s of CPU time. Not available: 1.",
        "Refused, crashed or hung: 1: hung (seed 0).",
        "Worse than the mean, yet reported as a success: 2, of which 1 gave no warning at all: "
        "silent (seed 0), warned (seed 0).",
        "Good, yet reported as a failure: 1 of 2, or 50 %: rejected (seed 0).",
    ]
    # The ratios are 1/4, 1, 40, 20, 50, and 100 for the hang: their product is 10⁶.
    assert "| plants | 6 | 10 | inf |" in standings.report(rows, markdown=True)


def test_a_longer_horizon_is_a_smaller_ratio():
    row = Row("a", "chaos", 0, "success", "", True, 10, value=12, references={"match": 3})
    assert (row.ratio, row.reached) == (0.25, True)
    assert (replace(row, value=0).ratio, replace(row, value=0).reached) == (np.inf, False)


# These stand in for the real cases in the workers, and note each fit in a file.
STAND_INS = """
import os, re
import cases, scoreboard
from cases.case import Case, Problem, Result

def case(name, act):
    def fit(data, seed):
        with open(os.environ["FITS"], "a") as file:
            print(name, seed, file=file)
        return act()
    return Case(name, "own", "error", lambda seed: Problem(None, Result, fit=fit))

# A match that backtracks never lets another Python thread run.
acts = {"fine": lambda: 0.5, "raises": lambda: 1 / 0, "hangs": lambda: re.match("(a+)+b", "a" * 99)}
cases.every = lambda: {name: case(name, act) for name, act in acts.items()}
scoreboard._warm_up = lambda: None

if __name__ == "__main__":
    scoreboard.main()
"""


def test_a_crash_and_a_hang_are_rows_and_nothing_is_fitted_twice(tmp_path):
    (script := tmp_path / "stand_ins.py").write_text(STAND_INS)
    paths = [str(Path(scoreboard.__file__).parent), *sys.path]
    environment = os.environ | {
        "FITS": str(tmp_path / "fits"),
        "PYTHONPATH": os.pathsep.join(paths),
    }

    def fits_after(*arguments):
        command = [sys.executable, script, tmp_path / "rows", "--workers=1", "--kill-after=3"]
        subprocess.run([*command, *arguments], env=environment, check=True, capture_output=True)
        return (tmp_path / "fits").read_text().splitlines()

    assert fits_after("raises", "hangs") == ["raises 0", "hangs 0"]
    assert fits_after() == ["raises 0", "hangs 0", "fine 0"]
    rows = {row.name: row for row in scoreboard.kept(tmp_path / "rows")}
    assert [row.verdict for row in rows.values()] == ["crash", "hang", "peer"]
    assert rows["fine"].value == 0.5
    assert rows["raises"].note.startswith("ZeroDivisionError")
