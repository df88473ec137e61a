"""`sanode fit --system`."""

import numpy as np
import pytest

import sanode

SYSTEM = ("--system", "gut' = -ka*max(gut, 0); c' = ka*gut/V - ke*c", "--inputs", "dose")


@pytest.fixture
def table(tmp_path):
    t = np.linspace(0.5, 8, 12)
    level = 4 * 1.5 / 0.5 / 1.3 * (np.exp(-0.2 * t) - np.exp(-1.5 * t))
    rows = np.c_[t, np.full(len(t), 4.0), 1000 * level]
    np.savetxt(tmp_path / "oral.csv", rows, delimiter=",", header="t,dose,level", comments="")
    return "oral.csv"


def test_constants_are_estimated_saved_and_reported(run, table):
    known = ("--observe", "level=1000*c", "--start", "gut=dose, c=0", "-p", "ke=0.1")
    fitted = run("fit", table, *SYSTEM, "--estimate", "ka=0.5:,ke=0:0.5,V", *known, "--starts", 1)
    assert fitted.status == 0, fitted.err
    found = sanode.load("oral.safetensors").parameters
    assert found == pytest.approx({"ka": 1.5, "ke": 0.2, "V": 0.5}, rel=1e-4)
    assert "= 1.5 ± " in fitted.out and "ka*gut/V - ke*c" in run("report", "oral.safetensors").out
    report = run("report", "oral.safetensors", "--json").document["report"]
    assert report["constants"]["V"]["values"] == [found["V"]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--estimate", "k"), "Give them with --system"),
        ((*SYSTEM, "--estimate", "ka=1,ke,V"), "first guess is given as -p"),
        ((*SYSTEM, "--estimate", "ka,ke,V,kb"), "--estimate has 'kb'"),
        ((*SYSTEM, "--estimate", "ka,ke,V"), '--observe "level=gut"'),
        ((*SYSTEM, "--estimate", "ka,ke,V", "--rho", 0.5), "no option --rho"),
    ],
)
def test_mistakes_name_the_flag_that_cures_them(run, table, arguments, message):
    refused = run("fit", table, *arguments)
    assert refused.status == 2 and message in " ".join(refused.err.split())
