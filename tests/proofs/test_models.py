"""Certificates of trained models."""

from pathlib import Path

import numpy as np
import pytest

from sanode import InputError, System, certify, fit_floquet, load, simulate

SAVED_MODELS = Path(__file__).parents[1] / "models" / "saved"


@pytest.mark.julia
def test_a_forced_model_is_compared_with_its_system_whatever_its_clock():
    system = System({"x": "-x + cos(2*pi*t)"}, period=1)
    data = simulate(system, [0.0], 0.3 + np.linspace(0, 12, 241), backend="scipy")
    model = fit_floquet(data, "periodic", rho=0.9, period=1.0, width=6)
    proof = certify(model, target=system)
    assert (proof.verdict, proof.names, proof.rho, proof.rho_proved) == (
        "stable",
        ("x",),
        0.9,
        True,
    )
    assert proof.distance_to_target < 1e-2
    assert proof.phase_drift[0] <= 0 <= proof.phase_drift[1]
    assert proof.measured_distance_to_data < 1e-2


def test_a_chain_of_windows_is_refused():
    with pytest.raises(InputError, match="floquet strategy"):
        certify(load(SAVED_MODELS / "windows_v1.safetensors"))
