import json
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sanode


def test_the_field_is_the_models(case, imported):
    module = imported(case.model)
    case.check_field(lambda *at: [module[name](*at) for name in ("rhs", "jacobian", "outputs")])


def test_solve_ivp_follows_predict_with_the_dead_times_applied(case, imported):
    module = imported(case.model)
    u = module["sampled"](case.t, case.u) if case.u.size else None
    span, start = (module["START_TIME"], case.t[-1]), module["START_STATE"]
    options = {"t_eval": case.t, "args": (u,), "rtol": 1e-10, "atol": 1e-11, "max_step": 0.25}
    run = solve_ivp(module["rhs"], span, start, **options)
    case.check_run(module["outputs"](run.t, run.y.T, u), 1e-6)


def test_it_runs_where_only_numpy_is_installed(cases, tmp_path):
    case, site = cases["held"], Path(np.__file__).parents[1]
    sanode.export(case.model, tmp_path / "plant.py")
    for folder in site.glob("numpy*"):
        (tmp_path / folder.name).symlink_to(folder)
    script = """
        import importlib.util, plant
        assert not any(map(importlib.util.find_spec, ["sanode", "torch", "numba", "scipy"]))
        print(plant.rhs(plant.START_TIME, plant.START_STATE, [0.3, -0.2]).tolist())
    """
    command = [sys.executable, "-E", "-S", "-c", textwrap.dedent(script)]
    printed = subprocess.check_output(command, cwd=tmp_path)
    slope = case.truth(case.t[0], case.x0, np.array([0.3, -0.2]))[0]
    np.testing.assert_allclose(json.loads(printed), slope, rtol=1e-12)


@pytest.mark.parametrize("kind", ["windows", "held"])
def test_the_usage_in_its_docstring_runs(models, imported, kind):
    module = imported(models[kind])
    usage = [line[4:] for line in module["__doc__"].splitlines() if line.startswith("    ")]
    exec("\n".join(usage), module)
    assert module["run"].success and module["y"].shape[1] == len(models[kind].names)


def test_bad_arguments_are_refused(models, imported):
    driven, windows = imported(models["held"]), imported(models["windows"])
    for call, message in [
        (lambda: driven["rhs"](0, [0, 0]), "one value for each of .'pump', 'tap'"),
        (lambda: driven["rhs"](0, [0, 0], lambda t: 1.0), "one value for each of .'pump'"),
        (lambda: driven["rhs"](0, [0], [0, 0, 0]), "x has shape"),
        (lambda: driven["sampled"]([1, 0], np.eye(2)), "must increase"),
        (lambda: driven["sampled"]([0, 1], [0, 1]), "a row for each time"),
        (lambda: windows["rhs"](8.01, [0, 0]), "covers t = 2 to 8"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
