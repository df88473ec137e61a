"""Every experiment at a tiny size. Their findings need the full size: see docs/paper.md."""

import json
import math
import runpy
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import sanode
from sanode import Recipe, systems
from sanode.jobs.executors import Venue
from sanode.jobs.runner import Runner
from sanode.jobs.store import Store
from sanode.paper import EXPERIMENTS, fit_monolithic, reproduce, reproduction
from sanode.paper.experiments import composites, fits
from sanode.paper.experiments.protocol import FULL, QUICK, Protocol
from sanode.progress import silent

CHECKOUT = Path(__file__).resolve().parents[2]
TINY = replace(
    QUICK,
    name="tiny",
    window_epochs=2,
    cycle_epochs=20,
    grid=2,
    ablation_seeds=1,
    long_cold_starts=True,
    periods=3,
    horizons=(2, 4),
    tolerances=(5.0, 0.25),
    widths=(8, 16),
    variations=1,
)


@pytest.fixture
def run(tmp_path, no_julia):
    with ThreadPoolExecutor(1) as threads:
        yield lambda *names: reproduction.run([*names], tmp_path, TINY, Venue(None, None, threads))


def test_each_experiment_writes_its_figure_its_results_and_its_table(run, tmp_path):
    result = run(*EXPERIMENTS)
    assert result.failures == () and result.resumed == 0
    assert list(result.to_dict()["experiments"]) == list(EXPERIMENTS)
    assert {path.name for path in result.files} == {
        f"{name}-tiny.{suffix}" for name in EXPERIMENTS for suffix in ("json", "md", "png")
    }
    listed = 0
    for name in EXPERIMENTS:
        document = json.loads((tmp_path / f"{name}-tiny.json").read_text(encoding="utf-8"))
        seeds = {job["settings"].get("seed") for job in document["jobs"]} - {None}
        assert seeds == ({100} if name == "grid" else {0}), "the grid has seeds of its own"
        table = (tmp_path / f"{name}-tiny.md").read_text(encoding="utf-8")
        assert all(
            "| {quantity} | {paper} | {ours} |".format(**r) in table for r in document["table"]
        )
        assert imread(tmp_path / f"{name}-tiny.png").std() > 0.05
        listed += len(document["jobs"])
    assert result.jobs < listed, "experiments share the models that they have in common"
    assert "NOT reproduced  The composite stays within" in str(result)

    page = shutil.copy(CHECKOUT / "docs" / "paper.md", tmp_path)
    update = runpy.run_path(str(CHECKOUT / "scripts" / "update_paper_page.py"))["update"]
    update(Path(page), tmp_path, "-tiny")
    lines = Path(page).read_text(encoding="utf-8").splitlines()
    for table in result.tables[:-1]:
        assert all(f"| {' | '.join(row)} |" in lines for row in table.rows if row[1])

    again = run("duffing")
    assert again.resumed == again.jobs == 2
    assert again.tables[0] == result.tables[0]


def test_a_failed_job_loses_neither_the_other_seeds_nor_the_other_experiments(run, monkeypatch):
    def fragile(t, x, **settings):
        raise MemoryError("no room")

    def fails_on_van_der_pol(t, x, **settings):
        from sanode.paper.experiments import fits

        return fits.intact(t, x, **settings) if settings["rho"] > 0.1 else 1 / 0

    monkeypatch.setattr(fits, "intact", fits.cycle, raising=False)
    monkeypatch.setattr(fits, "cycle", fails_on_van_der_pol)
    monkeypatch.setattr(fits, "composite", fragile)
    result = run("duffing", "autonomous")
    assert not result.success
    assert result.failures[:2] == (
        "duffing, seed 0 composite: MemoryError: no room",
        "duffing has no results, since it needs a job that failed.",
    )
    ours = {quantity: value for quantity, _, value in result.tables[0].rows}
    assert ours["Stuart–Landau, warm: stable closed orbits"].endswith("/1")
    assert ours["van der Pol, warm: stable closed orbits"] == "0/0"
    assert not any(holds for claim, holds in result.tables[0].claims if "van der Pol" in claim)


def test_the_references_start_where_the_paper_says(tmp_path, no_julia):
    protocol = Protocol(TINY, Runner(Store(tmp_path), Venue(None, None, None), silent))
    point, period = protocol.base_point("stuart_landau")
    np.testing.assert_allclose([*point, period], [math.sqrt(0.1), 0, 2 * math.pi], atol=1e-9)
    cycle = protocol.one_period("van_der_pol")
    assert cycle.t[-1] == pytest.approx(6.3806758018, abs=1e-9)
    np.testing.assert_allclose(cycle.x[0, 0], cycle.x[0, -1], atol=1e-9)
    start = protocol.off_cycle("van_der_pol", 1).x[0, 0]
    assert np.linalg.norm(cycle.x[0] - start, axis=1).min() == pytest.approx(0.2)


@pytest.mark.filterwarnings("ignore::sanode.SanodeWarning")
def test_the_baseline_is_one_window_with_as_many_steps_as_the_composite():
    t = np.arange(31) / 10
    data = sanode.simulate(systems.pendulum(), [[1, 0], [0, 1]], t, backend="scipy")
    composite = sanode.fit_mpc(data, 0.3, 7, recipe=Recipe.paper("mpc", width=8, iterations=5))
    baseline = fit_monolithic(data, composite)
    assert len(composite.fields) > 1 == len(baseline.fields)
    assert baseline.report.steps == composite.report.steps == 5 * len(composite.fields)
    assert (baseline.end, baseline.fields[0].width, baseline.report.seed) == (3, 8, 7)

    states, field = [np.stack(data.x)[:, 0]], baseline.fields[0].arrays()
    for now in t[:-1]:
        states.append(states[-1] + 0.1 * field.rhs(now, states[-1]))
    by_hand = np.linalg.norm(np.stack(states, axis=1) - data.x, axis=2).max(axis=0)
    curve = composites.error_curve(baseline, composites.Reference(t, np.stack(data.x)), reset=True)
    np.testing.assert_allclose(curve, by_hand, atol=1e-12)
    assert baseline.report.error == pytest.approx(by_hand.max())


def test_all_is_every_experiment_but_the_grid(tmp_path, monkeypatch):
    monkeypatch.setattr(reproduction, "run", lambda names, *rest: names)
    assert [*reproduce("all", tmp_path), *reproduce("grid", tmp_path)] == list(EXPERIMENTS)


def test_a_variation_changes_only_the_jobs_that_it_bears_on(tmp_path, no_julia):
    chosen = Protocol(TINY, Runner(Store(tmp_path), Venue(None, None, None), silent))
    data = chosen.from_grid("pendulum", 1, 1)

    def keys(protocol):
        a, b = (protocol.cycle("stuart_landau", "linear", 0, loss) for loss in (False, True))
        return np.array([protocol.composite(data, None, 0).key, a.key, b.key])

    def changed(strategy, **changes):
        return (keys(chosen.varied(0, {strategy: changes})) != keys(chosen)).tolist()

    assert changed("mpc", decay=0.5) == changed("mpc", min_window=9) == [True, False, False]
    assert changed("floquet", first_weights="xavier") == [False, True, True]
    assert changed("floquet", floquet_weight=7) == [False, False, True]
    assert changed("floquet", penalty=7) == [False, False, False]
    assert chosen.varied(0, {"floquet": {"penalty": 7}}).choice("floquet", "penalty") == 7


def test_fine_tuning_has_its_own_length_and_rate_and_the_same_loss(tmp_path, no_julia):
    protocol = Protocol(FULL, Runner(Store(tmp_path), Venue(None, None, None), silent))
    cold = protocol.cycle("stuart_landau", "autonomous", 0).settings
    warm = protocol.fine_tuning("stuart_landau", 0, None).settings
    differing = {name for name in cold if not np.array_equal(cold[name], warm[name])}
    assert differing == {"iterations", "learning_rate"}


def test_a_mistyped_name_is_refused_before_a_folder_is_made(tmp_path):
    with pytest.raises(sanode.InputError, match="Did you mean 'duffing'"):
        reproduce("dufing", tmp_path / "results")
    assert not list(tmp_path.iterdir())
