import json
import os
import stat
from pathlib import Path

import numpy as np
import pytest
from safetensors import safe_open
from safetensors.numpy import load_file, save_file
from scipy.integrate import solve_ivp
from scipy.special import expit

import sanode
from sanode import InputError
from sanode.files import atomic_path

SAVED = Path(__file__).parent / "saved"
FILES = ["cycle_v1", "delay_v1", "windows_v1", "cycle_v2", "windows_v2", "field_v2"]
ANGLES = np.linspace(0, np.pi, 40)


def metadata(path):
    with safe_open(path, "numpy") as opened:
        return json.loads(opened.metadata()["sanode"])


@pytest.mark.parametrize("name", FILES)
def test_saved_files_still_predict_the_circle_they_were_fitted_to(name):
    model = sanode.load(SAVED / f"{name}.safetensors")
    t = np.linspace(2, 9, 30)
    circle = np.column_stack([np.cos(t), np.sin(t)])[:, : len(model.names)]
    np.testing.assert_allclose(model.predict(circle[0], t), circle, atol=1e-2)
    assert model.report.success and model.names[0] == "x ($)" and "measured" in str(model)


@pytest.mark.parametrize("name", FILES)
def test_every_saved_model_forecasts_and_scores(name):
    model, t = sanode.load(SAVED / f"{name}.safetensors"), np.linspace(2, 9, 71)
    x = np.column_stack([np.cos(t), np.sin(t)])[:, : len(model.names)]
    found = model.forecast(sanode.Trajectories(t[:41], x[:41]), t[40:])
    np.testing.assert_allclose(found, x[40:], atol=1e-2)
    assert model.score(sanode.Trajectories(t, x)).errors.max() < 1e-2


@pytest.mark.parametrize("reset", [False, True])
def test_a_model_with_delays_replays_a_run_of_its_one_channel(reset):
    model, t = sanode.load(SAVED / "delay_v1.safetensors"), np.linspace(2, 22, 201)
    (replayed,) = model.replay(sanode.Trajectories(t, np.cos(t + 1)), reset=reset)
    known = t >= t[0] + model.delay.lag * (model.delay.dimension - 1)
    assert np.isnan(replayed[~known]).all()
    np.testing.assert_allclose(replayed[known, 0], np.cos(t + 1)[known], atol=1e-2)
    (too_short,) = model.replay(sanode.Trajectories(t[:3], np.cos(t[:3])), reset=reset)
    assert np.isnan(too_short).all()


def test_a_reduced_model_keeps_its_columns():
    """It was fitted to a wave that travels over 40 points, with its second harmonic."""
    model, t = sanode.load(SAVED / "reduced_v2.safetensors"), np.linspace(2, 9, 30)[:, None]
    wave = np.cos(t - 2 * ANGLES) + 0.1 * np.cos(2 * t - 4 * ANGLES)
    np.testing.assert_allclose(model.predict(wave[0], t[:, 0]), wave, atol=1e-2)


def test_a_driven_model_keeps_its_inputs_and_read_out():
    """It was fitted to y = x + u/2 with x' = u(t − 0.3) − x, where u is held."""
    model, t = sanode.load(SAVED / "driven_v2.safetensors"), np.arange(40) / 10
    late = np.maximum(t - 1.3, 0)
    exact = 1 - np.exp(-late) + 0.5 * (t > 1.25)
    np.testing.assert_allclose(model.predict([0], t, t > 0.95)[:, 0], exact, atol=1e-4)


def test_a_file_of_terms_a_network_and_an_output_map_is_read_as_documented():
    path, t = SAVED / "terms_v3.safetensors", np.linspace(0, 3, 13)
    model, arrays = sanode.load(path), load_file(path)

    def network(part, size, width, sigma, z):
        layer = arrays[f"fields.0.{part}.theta"][: (4 + size) * width].reshape(-1, width)
        return layer[4:] @ sigma(np.append(z - arrays[f"fields.0.{part}.origin"], 1) @ layer[:4])

    def slope(_, x):
        terms = [x[1], -2 * np.sin(0.7 * x[0]) - x[1] / 2 - x[0] ** 3 / 4 + 1.5 * 0.4]
        return terms + network("rate", 2, 3, np.tanh, np.append(x, 0.4))

    states = solve_ivp(slope, (0, 3), [1, 0.5], t_eval=t, rtol=1e-11, atol=1e-12).y.T
    exact = [
        2 * x + 0.2 + 0.1 * x * y + network("output", 1, 2, expit, np.array([x, y, 0.4]))
        for x, y in states
    ]
    np.testing.assert_allclose(model.predict([1, 0.5], t, [0.4]), exact, atol=1e-7)
    assert model.equations().standard_errors["x2"]["u"] == pytest.approx(0.023)


@pytest.mark.parametrize("name", [*FILES, "driven_v2", "reduced_v2"])
def test_saving_loses_nothing(name, tmp_path):
    original, copy = SAVED / f"{name}.safetensors", tmp_path / "copy"
    sanode.load(original).save(copy)
    saved, before = (metadata(path)["model"] for path in (copy, original))
    assert saved.pop("origin") is None
    if name.endswith("v1"):
        assert saved["report"].pop("held_out") is None and saved.pop("observer")
    elif score := saved["report"]["held_out"]:
        assert score.pop("baselines") == score.pop("whole_run_nrmse") == {}
        assert score.pop("residuals") is score.pop("calibration") is None
    assert saved["report"].pop("response", None) is None
    if name.endswith("v2"):
        added = [saved["observer"].pop(key) for key in ("stepper", "gain", "interval", "scales")]
        assert added == ["rk4", None, 0, None]
    assert not any(saved.pop("domain", {}).values())
    arrays, old_arrays = load_file(copy), load_file(original)
    if before.pop("readout", None):
        assert saved["fields"][0].pop("output")
        new, old = sanode.load(copy).readout, {k: old_arrays.pop(f"readout.{k}") for k in "WACB"}
        old, x = sanode.SANODE.from_weights(**old, inputs=1), np.linspace(-1, 1, 9)[:, None]
        np.testing.assert_allclose(*(g(0, x, x**2).detach() for g in (new, old)), atol=1e-12)
        arrays = {key: value for key, value in arrays.items() if ".output." not in key}
    assert saved == before
    np.testing.assert_equal(arrays, old_arrays)
    assert list(tmp_path.iterdir()) == [copy]


def test_a_changed_field_is_saved_unless_it_could_not_be_loaded(tmp_path):
    model = sanode.load(SAVED / "cycle_v1.safetensors")
    model.fields[0].W.detach()[0, 0] = 7.0
    model.save(tmp_path / "model")
    model.fields[0].W.detach()[0, 0] = np.nan
    with pytest.raises(InputError, match="not finite"):
        model.save(tmp_path / "model")
    assert sanode.load(tmp_path / "model").fields[0].weights()["W"][0, 0] == 7


def test_a_newer_file_asks_for_an_upgrade(tmp_path):
    header = metadata(SAVED / "cycle_v1.safetensors") | {"format_version": 99}
    save_file({"x": np.zeros(1)}, tmp_path / "new", {"sanode": json.dumps(header)})
    with pytest.raises(InputError, match=r"version 99, from a newer sanode.*Upgrade"):
        sanode.load(tmp_path / "new")


@pytest.mark.parametrize("seed", range(20))
def test_damage_is_noticed_or_harmless(seed, tmp_path):
    original = SAVED / "windows_v1.safetensors"
    content, rng = bytearray(original.read_bytes()), np.random.default_rng(seed)
    where = int(rng.integers(len(content)))
    if seed % 4:
        content[where] ^= 1 << int(rng.integers(8))
    else:
        del content[where:]
    (tmp_path / "hurt").write_bytes(content)
    try:
        sanode.load(tmp_path / "hurt").save(tmp_path / "again")
    except InputError as error:
        assert "hurt" in str(error)
    else:
        sanode.load(original).save(tmp_path / "whole")
        assert metadata(tmp_path / "again")["sha256"] == metadata(tmp_path / "whole")["sha256"]


def test_other_files_are_refused_with_the_cause(tmp_path):
    save_file({"weight": np.zeros(3)}, tmp_path / "tensors")
    (tmp_path / "table").write_text("t,x\n0,1\n")
    for name, cause in (("tensors", "from_weights"), ("table", "damaged"), ("none", "no model")):
        with pytest.raises(InputError, match=cause):
            sanode.load(tmp_path / name)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
@pytest.mark.parametrize("mode", [0o600, 0o640, 0o664])
def test_a_replaced_file_keeps_its_permissions_and_its_draft_is_private(mode, tmp_path):
    target = tmp_path / "model"
    target.touch()
    target.chmod(mode)
    sanode.load(SAVED / "cycle_v1.safetensors").save(target)
    assert stat.S_IMODE(target.stat().st_mode) == mode
    with atomic_path(target) as draft:
        assert stat.S_IMODE(draft.stat().st_mode) == 0o600


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    model, target = sanode.load(SAVED / "cycle_v1.safetensors"), tmp_path / "model"
    target.write_text("old")

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(InputError, match="No space left"):
        model.save(target)
    assert target.read_text() == "old" and list(tmp_path.iterdir()) == [target]
