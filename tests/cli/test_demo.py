import functools
import os
from pathlib import Path

import pytest

import sanode
from sanode.cli import demo
from sanode.cli.terminal import Terminal

PERIOD, MULTIPLIER = 6.3806758018, 3.917692026e-2  # of van der Pol at mu = 0.5


@pytest.mark.julia
def test_the_demo_tracks_300_periods_and_ends_with_a_proof_on_one_screen(run, monkeypatch):
    said = []
    monkeypatch.setattr(Terminal, "say", lambda _, text: said.extend([*text.splitlines(), ""]))
    done = run("demo", "--json")
    assert len(said) <= 18 and max(map(len, said)) <= 80 and "stable (proved)" in "".join(said)
    document = done.document
    assert done.status == 0 and "Julia" in document["orbit"]["solver"]
    assert document["orbit"]["period"] == pytest.approx(PERIOD, rel=1e-4)
    assert document["orbit"]["spectral_radius"] == pytest.approx(MULTIPLIER, rel=0.02)
    assert document["long_run"]["periods"] == 300 and document["long_run"]["error"] < 0.05
    assert sanode.Certificate.load("sanode-demo/certificate.json").verdict == "stable"
    assert {Path(path) for path in document["files"].values()} == set(Path("sanode-demo").iterdir())


def test_without_julia_the_demo_measures_and_says_how_to_prove(run, no_julia, monkeypatch):
    monkeypatch.setattr(demo, "_PERIODS", 5)
    monkeypatch.setattr(sanode, "fit_floquet", functools.partial(sanode.fit_floquet, width=10))
    done = run("demo", "-o", "new/folder")
    assert done.status == 0 and "(proved)" not in done.out
    assert len(done.out.splitlines()) <= 24 and "(measured)" in done.out
    assert "sanode certify new/folder/model.safetensors" in done.out
    assert {"page.png", "model.safetensors"} <= set(os.listdir("new/folder"))


def test_a_folder_that_cannot_be_made_is_refused_before_the_fit(run):
    Path("taken").touch()
    refused = run("demo", "-o", "taken")
    assert (refused.status, refused.out) == (2, "")
