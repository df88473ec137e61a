"""What a sweep keeps and when it runs a job again, on an executor in this process."""

import math
import shutil
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import sanode
from sanode import InputError, Recipe, SanodeWarning, systems
from sanode.jobs.job import Job
from sanode.jobs.store import Store


@pytest.fixture
def sweep(tmp_path):
    with ThreadPoolExecutor(1) as threads:
        yield partial(sanode.paper.sweep, folder=tmp_path, executor=threads)


def awkward_values():
    return {
        "floats": [0.1 + 0.2, -0.0, math.inf, math.nan, 1 - 2j],
        "arrays": [np.array([[np.inf, 1e-310]]), np.zeros((0, 3), "i4"), np.array([1j, 2])],
        "keys": {1: "one", 0.5: None, "$kind": True},
        "text": "</script> \x1b é",
    }


def test_results_come_back_exactly(sweep):
    np.testing.assert_equal(
        sweep(lambda v: v, [{"v": awkward_values()}]).results[0], awkward_values()
    )


def test_a_job_file_of_the_first_format_is_read(tmp_path):
    job = Job(lambda: None, {})
    shutil.copy(Path(__file__).with_name("job-v1.json"), tmp_path / f"{job.key}.json")
    np.testing.assert_equal(Store(tmp_path).read(job).value, awkward_values())


@pytest.mark.filterwarnings("ignore:There are only")
def test_a_model_is_kept_as_a_file_and_can_be_the_setting_of_a_later_job(sweep, tmp_path):
    def fit(data, seed):
        recipe = sanode.Recipe.paper("mpc", width=4, iterations=3)
        return {"model": sanode.fit_mpc(data, 10, seed, recipe=recipe)}

    data = sanode.simulate(systems.pendulum(), [1, 0], np.arange(9) / 10, backend="scipy")
    fitted = sweep(fit, [{"data": data, "seed": seed} for seed in (0, 1)]).results
    assert len(list(tmp_path.glob("*.safetensors"))) == 2
    ends = sweep(lambda model: model.predict([1, 0], [0, 0.8])[-1], fitted).results
    for seed, end in enumerate(ends):
        np.testing.assert_array_equal(end, fit(data, seed)["model"].predict([1, 0], [0, 0.8])[-1])


def test_settings_that_differ_never_share_a_result():
    values = [1, 1.0, True, "1", None, math.inf, "inf", Fraction(1, 3), [1], {1: 1}, {"1": 1}]
    values += [np.zeros(2), np.zeros((2, 1)), np.zeros(2, int), np.sin, np.cos, math.tan]
    values += [Recipe(), Recipe(width=3), systems.van_der_pol(1), systems.van_der_pol(2)]
    values += [sanode.SANODE(2, 2, kind, seed=n) for kind in ("tanh", "relu") for n in (0, 1)]
    assert len({Job(lambda v: v, {"v": value}).key for value in values}) == len(values)


def test_functions_that_differ_never_share_a_result(sweep):
    def times(factor):
        return lambda x: factor * x

    def power(x, exponent=1):
        return x**exponent

    functions = [lambda x: x + 1, lambda x: x + 2, times(3), times(4)]
    functions += [(lambda x, k=k: k) for k in (5, 6)] + [partial(power, exponent=n) for n in (2, 3)]
    results = [sweep(function, [{"x": 10}]).results[0] for function in functions]
    assert results == [11, 12, 30, 40, 5, 6, 100, 1000]


def test_only_failed_damaged_and_new_jobs_run_again(sweep, tmp_path):
    def read(name):
        return Path(name).read_text()

    notes = [tmp_path / f"{n}.txt" for n in range(4)]
    for note in notes[:2]:
        note.write_text("old")
    with pytest.warns(SanodeWarning, match="1 of 3 jobs failed.*FileNotFoundError"):
        first = sweep(read, [{"name": note} for note in notes[:3]])
    assert (first.results, first.success) == (("old", "old", None), False)
    assert "FAILED 2" in str(first) and "in read" in first.tracebacks[2]

    (damaged,) = [path for path in tmp_path.glob("*.json") if "1.txt" in path.read_text()]
    damaged.write_text(damaged.read_text()[:40])
    for note in notes:
        note.write_text("new")
    second = sweep(read, [{"name": note} for note in notes])
    assert (second.results, second.resumed) == (("old", "new", "new", "new"), 1)


def test_a_result_that_cannot_be_kept_fails_its_own_job(sweep):
    with pytest.warns(SanodeWarning, match="holds a set"):
        assert sweep(lambda n: n or {n}, [{"n": 0}, {"n": 1}]).results == (None, 1)


def test_progress_counts_the_jobs(sweep):
    seen = []
    sweep(lambda n: n, [{"n": 0}, {"n": 1}], progress=lambda label, share: seen.append(share))
    assert seen == [0, 0.5, 1]
    assert sweep(lambda n: n, []).results == ()


@pytest.mark.parametrize(
    ("settings", "changes", "message"),
    [
        ({"seed": [0, 1]}, {}, "one dict of arguments a job"),
        ([0, 1], {}, r"settings\[0\] is a"),
        ([{"seed": 0}, {"sead": 1}], {}, r"settings\[1\] does not fit"),
        ([{"seed": object()}], {}, "could not tell whether it has changed"),
        ([{"seed": 0}], {"workers": 2}, "workers and executor each say"),
        ([{"seed": 0}], {"workers": 0, "executor": None}, "workers must be"),
        ([{"seed": 0}], {"scheduler": " ", "executor": None}, "must be an address"),
        ([{"seed": 0}], {"executor": "dask"}, "concurrent.futures.Executor"),
        ([{"seed": 0}], {"folder": __file__}, "as a folder"),
    ],
)
def test_bad_arguments_are_refused_before_any_job_runs(sweep, tmp_path, settings, changes, message):
    with pytest.raises(InputError, match=message):
        sweep(lambda seed: seed, settings, **changes)
    assert not list(tmp_path.iterdir())
