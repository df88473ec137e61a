"""A certificate as text and as a file."""

import json
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sanode import Certificate, InputError, System, certify
from sanode.proofs.rounding import at_least, at_most, enclosure, inside

FIRST_VERSION = Path(__file__).with_name("certificate-v1.json")
SAVED = Path(__file__).with_name("certificate-v2.json")
SINCE_VERSION_3 = {"format_version": 3, "input_names": []} | dict.fromkeys(
    ["parts", "confidence_region", "region", "sublevel_set"]
)
FLOATS = st.floats(-1e300, 1e300)


@settings(derandomize=True, database=None, deadline=None)
@given(FLOATS, FLOATS, st.integers(1, 17))
def test_printed_bounds_are_rounded_outward(a, b, digits):
    assert Fraction(at_least(a, digits)) <= Fraction(a) <= Fraction(at_most(a, digits))
    lower, upper = enclosure((min(a, b), max(a, b))).strip("[]").split(", ")
    assert Fraction(lower) <= Fraction(min(a, b)) and Fraction(max(a, b)) <= Fraction(upper)


@settings(derandomize=True, database=None, deadline=None)
@given(FLOATS, FLOATS, st.integers(1, 17))
def test_printed_ranges_are_rounded_inward(a, b, digits):
    lower, upper = map(Fraction, inside((min(a, b), max(a, b)), digits).strip("[]").split(", "))
    assert Fraction(repr(min(a, b))) <= lower <= upper <= Fraction(repr(max(a, b)))


def test_a_rate_near_one_is_printed_below_one():
    proof = replace(Certificate.load(SAVED), basin_rate=1 - 1e-9)
    assert "* 0.999999999" in str(proof)


def test_a_version_1_file_loads_whole():
    added = SINCE_VERSION_3 | {"system": None, "target_system": None}
    added |= {"kind": "cycle", "eigenvalues": None, "tube_radius": None, "bound": None}
    proof = Certificate.load(FIRST_VERSION)
    assert proof.to_dict() == json.loads(FIRST_VERSION.read_text()) | added
    assert "stable (proved)" in str(proof)


def test_a_version_2_file_loads_and_saves_whole(tmp_path):
    proof = Certificate.load(SAVED)
    assert proof.verdict == "stable"
    assert proof.period[0] <= 6.283185307179586 < proof.period[1]
    proof.save(tmp_path / "again.json")
    assert (
        json.loads((tmp_path / "again.json").read_text())
        == json.loads(SAVED.read_text()) | SINCE_VERSION_3
    )


@pytest.mark.julia
def test_a_saved_proof_can_be_repeated_from_its_settings(tmp_path):
    saved = Certificate.load(SAVED)
    proof = certify(
        System(**saved.system, start=[0.5, 0]),
        target=System(**saved.target_system),
        **saved.settings,
    )
    for earlier in (saved, Certificate.load(FIRST_VERSION)):
        assert (proof.digest, proof.target_digest) == (earlier.digest, earlier.target_digest)
    assert proof.spectral_radius == pytest.approx(saved.spectral_radius, abs=1e-10)
    assert proof.basin_radius == saved.basin_radius
    assert proof.moves is True
    proof.save(tmp_path / "proof.json")
    assert Certificate.load(tmp_path / "proof.json") == proof


@pytest.mark.julia
def test_a_certificate_shows_the_equations_that_were_proved():
    forced = System({"x": "-a*x + sin(w*t)"}, {"a": Fraction(1, 3), "w": 2.5}, "2*pi/w")
    proof = certify(forced, [0.0])
    assert proof.system == {
        "equations": {"x": "-a*x + sin(w*t)"},
        "parameters": {"a": "1/3", "w": "2.5"},
        "period": "2*pi/w",
    }
    assert proof.target_system is None
    assert "x' = -a*x + sin(w*t)" in str(proof) and "a = 1/3, w = 2.5" in str(proof)


@pytest.mark.parametrize(
    ("rho", "proved", "text"),
    [
        (0.3, True, "proved to be met"),
        (0.1, False, "proved to be exceeded"),
        (0.25, False, "not proved"),
    ],
)
def test_the_training_threshold_needs_the_whole_enclosure_below_it(rho, proved, text):
    proof = replace(Certificate.load(SAVED), rho=rho, spectral_radius=(0.2, 0.3))
    assert proof.rho_proved is proved
    assert f"{rho}: {text}" in str(proof)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": "other"}, "not a certificate"),
        ({"format_version": 4}, "Upgrade sanode"),
        ({"kind": "torus"}, "'kind' is none of"),
        ({"system": "x"}, "wrong type"),
        ({"system": {"equations": {"x": "y"}}}, "all as text"),
        ({"target_system": {"equations": {"x": 1}, "parameters": {}, "period": None}}, "as text"),
        ({"verdict": "unstable"}, "does not follow"),
        ({"period": [2, 1]}, "lower bound above"),
        ({"point": [[0, 1]]}, "shape"),
        ({"basin_radius": "wide"}, "damaged"),
        ({"basin_radius": float("nan")}, "finite"),
        ({"names": 3}, "wrong type"),
        ({"moves": None}, "wrong type"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, change, message):
    path = tmp_path / "proof.json"
    path.write_text(json.dumps(json.loads(SAVED.read_text()) | change))
    with pytest.raises(InputError, match=message):
        Certificate.load(path)


@pytest.mark.parametrize(
    "content", [None, b"", b"\xff\x00{", b"[1]", b"[" * 100_000, b"9" * 5000], ids=range(6)
)
def test_other_files_are_refused(tmp_path, content):
    path = tmp_path / "proof.json"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(InputError, match=r"proof\.json"):
        Certificate.load(path)
