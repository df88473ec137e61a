"""Proved bounds on a model's error, against closed forms and samples."""

import json
import math
from copy import copy
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from sanode import (
    SANODE,
    Certificate,
    InputError,
    System,
    certify,
    certify_error,
    load,
    simulate,
    systems,
)
from sanode.bridge.process import JuliaProcess
from sanode.errors import JuliaError, JuliaUnavailableError
from sanode.proofs import sharing
from sanode.proofs.cover import Cover

SAVED_MODELS = Path(__file__).parents[1] / "models" / "saved"
DECAY = System({"x": "-x"})


@pytest.mark.julia
def test_two_rotations_drift_apart_by_their_chord(tmp_path):
    def rotation(rate):
        return System({"x": "-w*y", "y": "w*x"}, {"w": rate})

    proof = certify_error(rotation(1.000001), rotation(1), ([0, 0], [3, 4]), 10)
    exact = 2 * 5 * math.sin(1e-5 / 2)
    assert proof.verdict == "bounded" and exact <= proof.bound <= 4 * exact
    assert "(proved)" in str(proof) and "y in [0.0, 4.0]" in str(proof)
    proof.save(tmp_path / "proof.json")
    assert Certificate.load(tmp_path / "proof.json") == proof
    assert certify_error(rotation(1.000001), rotation(1), **proof.settings) == proof
    for change in ({"bound": None}, {"settings": {}}):
        (tmp_path / "forged.json").write_text(json.dumps(proof.to_dict() | change))
        with pytest.raises(InputError, match="damaged"):
            Certificate.load(tmp_path / "forged.json")


@pytest.mark.julia
def test_both_clocks_start_at_start():
    # The error is t²/2 − 50 from the model's side, and the same from the target's.
    for pair in (
        (System({"x": "t"}), System({"x": "0"})),
        (System({"x": "0"}), System({"x": "t"})),
    ):
        assert 10.5 <= certify_error(*pair, ([0], [0]), 11, start=10).bound < 10.6


@pytest.mark.julia
def test_equal_fields_give_a_bound_at_rounding():
    assert certify_error(DECAY, DECAY, ([1], [2]), 1).bound < 1e-12


def sampled(model, target, starts, times, resets):
    """The largest error of `predict`, restarted from the target at the times `resets`."""
    largest, times = 0.0, np.union1d(times, resets)
    truth = np.array(simulate(target, starts, times, "scipy").x)
    for begin, end in zip([times[0], *resets], [*resets, times[-1]], strict=True):
        rows = (times >= begin) & (times <= end)
        predicted = model.predict(truth[:, rows][:, 0], times[rows])
        largest = max(largest, np.linalg.norm(predicted - truth[:, rows], axis=-1).max())
    return largest


@pytest.mark.julia
@pytest.mark.filterwarnings("ignore::sanode.SanodeWarning")
@pytest.mark.parametrize("reset", [False, True])
@pytest.mark.parametrize("name", ["windows_v1", "cycle_v1"])
def test_a_model_is_bounded_as_predict_runs_it(name, reset):
    model = load(SAVED_MODELS / f"{name}.safetensors")
    # A model that hardly moves is near a target that stands still.
    for field in model.fields:
        field.theta.data[:, -1] *= 1e-3
    target, start = System({f"s{j}": "0" for j in range(model.dim)}), model.starts[0]
    switches = model.starts[1:] if name == "windows_v1" else [start + model.period]
    until = model.end if name == "windows_v1" else start + 1.2 * model.period
    corners = model.record.x[0] + np.array([[0], [1e-3]])
    proof = certify_error(model, target, corners, until, reset=reset)
    largest = sampled(
        model, target, corners, np.linspace(start, until, 200), list(switches) * reset
    )
    assert len(switches) and largest <= proof.bound <= 1.1 * largest


@pytest.mark.julia
def test_no_bound_comes_with_its_reason():
    burst = certify_error(System({"x": "x**2"}), DECAY, ([0], [1]), 1.5)
    assert (burst.verdict, burst.bound) == ("undecided", None) and "blow up" in burst.reason
    late = certify_error(DECAY, DECAY, ([0], [1]), 1, time_limit=1e-9)
    assert late.bound is None and "Raise time_limit" in late.reason and "proved)" not in str(late)


@pytest.mark.julia
def test_helpers_are_started_and_ended(monkeypatch):
    started = []
    monkeypatch.setattr(sharing, "_SECONDS_ALONE", -1.0)
    monkeypatch.setattr(
        "sanode.bridge.helpers.JuliaProcess",
        lambda host: started.append(JuliaProcess(host)) or started[-1],
    )
    assert certify_error(System({"x": "1e-3 - x"}), DECAY, ([0], [1]), 1, workers=2).bound < 3e-3
    assert len(started) == 1 and not started[0].alive


def test_a_box_stays_covered_when_its_worker_fails():
    def failing(lower, upper):
        raise JuliaError("It crashed.")

    def widths(lower, upper):
        return (upper - lower).sum(axis=1), np.full(len(lower), 0.1)

    cover = Cover(np.zeros(2), np.ones(2), np.ones(2))
    while not cover.is_finished:
        with pytest.raises(JuliaError):
            cover.refine(failing)
        assert cover.refine(widths)
    assert cover.worst.bounds[-1] == 0.375 and len(cover) == 32


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (lambda: SANODE(1, 4, "relu", "autonomous"), {}, "ReLU"),
        (systems.lorenz, {}, "1 components and the field has 3"),
        (lambda: DECAY, {"box": ([1], [0])}, "lower x is above"),
        (lambda: DECAY, {"box": [0, 1, 2]}, r"\(lower, upper\)"),
        (lambda: DECAY, {"box": ([0, 0], [1, 1])}, "corner of box has shape"),
        (lambda: DECAY, {"until": 0}, "must come after"),
        (lambda: DECAY, {"reset": True}, "Leave reset out"),
        (lambda: DECAY, {"workers": 0}, "workers must be"),
        (lambda: load(SAVED_MODELS / "windows_v1.safetensors"), {"until": 1e6}, "model covers"),
    ],
)
def test_bad_input_is_refused_before_julia_is_needed(no_julia, model, arguments, message):
    with pytest.raises(InputError, match=message):
        certify_error(model(), DECAY, **{"box": ([0], [1]), "until": 1} | arguments)


def test_an_output_map_is_refused_on_either_side(no_julia):
    shown = SimpleNamespace(_field=lambda k: SimpleNamespace(output="a map"))
    for pair in ((shown, DECAY), (DECAY, shown)):
        with pytest.raises(InputError, match="shows its state through an output map"):
            certify_error(*pair, ([0], [1]), 1)


def test_principal_components_are_compared_only_with_the_same_ones(no_julia):
    model = load(SAVED_MODELS / "reduced_v2.safetensors")
    model = model.at(**dict.fromkeys(model.input_names, 0.0)) if model.input_names else model
    moved = replace(model._reduction, mean=model._reduction.mean + 5)
    shifted = type(model)(copy(model.latent), moved, model.names)
    columns = System(dict.fromkeys([f"c{k}" for k in range(len(model.names))], "0"))
    box = np.zeros((2, model.dim))
    for pair in ((model, shifted), (model, shifted.latent), (model, columns), (columns, model)):
        with pytest.raises(InputError, match="own principal components"):
            certify_error(*pair, box, 1)
    with pytest.raises(InputError, match="own principal components"):
        certify(model, target=shifted)
    for same in (model, model.latent, load(SAVED_MODELS / "reduced_v2.safetensors")):
        with pytest.raises(JuliaUnavailableError):
            certify_error(model, same, box, 1)


def test_a_name_that_two_states_share_must_have_one_place(no_julia):
    with pytest.raises(InputError, match="same order"):
        certify_error(System({"x": "0", "y": "0"}), System({"y": "0", "z": "0"}), np.eye(2), 1)


@pytest.mark.julia
def test_the_time_limit_holds_for_any_span():
    spinning = System({"x": "y", "y": "-x"})
    late = certify_error(spinning, spinning, ([1, 0], [1, 0]), 1e7, time_limit=0.2)
    assert late.verdict == "undecided"
    brief = certify_error(spinning, spinning, ([1, 0], [1, 0]), 1e-320, time_limit=5)
    assert brief.bound < 1e-12
