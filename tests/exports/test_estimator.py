"""The exported filters against `forecast`, and C in single precision."""

import ctypes
import subprocess
from dataclasses import replace

import numpy as np
import pytest

import sanode
from sanode.network.drive import Timing

pytestmark = pytest.mark.filterwarnings("ignore::sanode.SanodeWarning")
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-Wdouble-promotion"]


@pytest.fixture(scope="module")
def filtered(models, change):
    """Each kind of filter: linear or not, with a gain, an output map, and fractional dead times."""
    fitted = models["fitted"]
    noisy = replace(fitted.observer, noise=np.array([0.05]), memory=0.5)
    gained = replace(noisy, gain=np.array([0.3, -0.2]), interval=0.25)
    rate = fitted._field(0).rate
    linear = replace(fitted._field(0), body=rate.with_layer(rate.inner[:, :0], rate.outer[:, :0]))
    assert linear.is_linear

    def variant(observer, between, **more):
        inputs = replace(fitted._inputs, timing=Timing(between, (0.6, 0.1)))
        model = change(fitted, observer=observer, _inputs=inputs, **more)
        vars(model).pop("fields", None)
        return model

    return {
        "linear": variant(gained, "hold", _trained=(linear,)),
        "resampled": variant(
            replace(gained, interval=0.2, memory=np.inf), "linear", _trained=(linear,)
        ),
        "network": variant(noisy, "linear"),
        "output map": change(models["held"], observer=noisy),
        "cycle": models["cycle"],
        "periodic": models["periodic"],
    }


def history_of(model):
    rng, t = np.random.default_rng(0), model.record.t[0] + 0.25 * np.arange(160)
    u = np.repeat(rng.uniform(-1, 1, (80, len(model.input_names))), 2, axis=0)
    y = model.predict(model._course(0, 0, None).known[0], t, u if u.size else None)
    y += model.observer.noise * rng.normal(size=y.shape)
    if y.shape[1] > 1:
        y[-3, 0] = np.nan
    history = sanode.Trajectories(t, y, inputs=u if u.size else None)
    state = sanode.models.query.Query.of(model, history, t[-1:], u[-1] if u.size else None).states
    return t, y, u, state, model.forecast(history, t[-1:], u[-1] if u.size else None)[0]


def compiled_run(model, folder, precision, t, y, u):
    """The last state and outputs."""
    source, _ = sanode.export(model, folder / "plant.c", precision=precision)
    library = folder / f"{precision}.so"
    subprocess.run(["gcc", *STRICT, "-shared", "-fPIC", source, "-o", library, "-lm"], check=True)
    kind = ctypes.c_double if precision == "double" else ctypes.c_float
    c, estimator, shown = ctypes.CDLL(str(library)), (kind * 1000)(), (kind * y.shape[1])()
    c.plant_estimator_start(estimator, kind(t[0]))
    assert c.plant_estimator_update(estimator, kind(0), shown, None) == 1
    for sample, applied in zip(y, u, strict=True):
        sample, applied = ((kind * len(row))(*row) for row in (sample, applied))
        assert c.plant_estimator_update(estimator, kind(0.25), sample, applied) == 0
    c.plant_estimator_outputs(estimator, shown)
    return estimator[1 : 1 + model.dim], shown[:]


@pytest.mark.parametrize(
    "kind", ["linear", "resampled", "network", "output map", "cycle", "periodic"]
)
def test_the_estimators_agree_with_forecast(kind, filtered, imported, tmp_path):
    model = filtered[kind]
    t, y, u, state, shown = history_of(model)
    estimator = imported(model)["Estimator"](t[0])
    for sample, applied in zip(y, u, strict=True):
        estimator.update(0.25, sample, applied)
    assert estimator.t == pytest.approx(t[-1])
    for found, tolerance in (
        ((estimator.x, estimator.outputs()), 1e-6),
        (compiled_run(model, tmp_path, "double", t, y, u), 1e-6),
        (compiled_run(model, tmp_path, "single", t, y, u), 1e-3),
    ):
        assert np.concatenate(found) == pytest.approx(np.r_[state, shown], abs=tolerance)


def test_a_controller_may_choose_its_input_after_the_sample(filtered, imported):
    model = filtered["linear"]
    (_, y, u, state, _), estimator = history_of(model), imported(model)["Estimator"]()
    for sample, applied in zip(y, u, strict=True):
        estimator.update(0.25, sample, [9, 9])
        estimator.apply(applied)
    assert estimator.x == pytest.approx(state, abs=1e-6)
    with pytest.raises(ValueError, match="positive time"):
        estimator.update(0, y[0], u[0])


def test_single_precision_promotes_nothing_and_is_for_c_alone(case, tmp_path):
    source, _ = sanode.export(case.model, tmp_path / "plant.c", precision="single")
    subprocess.run(["gcc", *STRICT, "-Wfloat-conversion", "-fsyntax-only", source], check=True)
    with pytest.raises(sanode.InputError, match="Only C"):
        sanode.export(case.model, tmp_path / "plant.py", precision="single")
