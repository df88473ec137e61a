import os
import re
import subprocess
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import pytest

import sanode
from sanode.systems.catalogue import BUILT_IN

COMMANDS = ("fit", "predict", "score", "plot", "export", "orbit", "certify", "simulate")
COMMANDS += ("report", "reproduce", "doctor", "demo")
PROGRAM = [sys.executable, "-m", "sanode"]
SIMULATE = ["simulate", "pendulum", "--backend", "scipy", "--until", "5", "--step", "1e-3"]


def replace_find_orbit(monkeypatch, action):
    monkeypatch.setattr(sanode, "find_orbit", lambda *_, **__: action())


def test_help_imports_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "sanode", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported and not imported & {"numpy", "torch", "scipy", "matplotlib", "numba"}
    assert all(name in done.stdout for name in COMMANDS)


def test_the_manual_and_the_help_have_the_same_flags(run):
    manual = (Path(__file__).parents[2] / "docs/command-line.md").read_text(encoding="utf-8")
    helps = run("--help").out + "".join(run(command, "--help").out for command in COMMANDS)
    assert set(re.findall(r"--[a-z][a-z-]+", helps)) == set(re.findall(r"--[a-z][a-z-]+", manual))
    assert all(name in helps for name in BUILT_IN)


@pytest.mark.parametrize("command", [*COMMANDS, "nonsense"])
def test_a_usage_error_is_one_line_or_one_document(run, command):
    plain, as_json = run(command, "--nonsense"), run(command, "--nonsense", "--json")
    assert (plain.status, plain.out, plain.err.count("\n")) == (2, "", 1)
    assert as_json.status == as_json.document["exit_status"] == 2
    assert f"error: {as_json.document['error']}\n" == plain.err


def test_json_holds_for_the_version_and_for_help_too(run):
    assert run("--json", "--version").document["version"] == sanode.__version__
    assert "--columns" in run("fit", "--help", "--json").document["help"]


@pytest.mark.parametrize(
    "command", ["predict", "orbit", "certify", "plot -o a.png", "simulate", "report"]
)
def test_a_damaged_model_is_bad_input(run, cycle_model, command):
    Path("cut\x1b[2J.model").write_bytes(cycle_model.read_bytes()[:-9])
    refused = run(*command.split(), "cut\x1b[2J.model")
    assert (refused.status, refused.err.count("\n")) == (2, 1)
    assert "damaged" in refused.err and "\x1b" not in refused.err


def test_json_is_strict_and_alone_and_warnings_come_once(run, monkeypatch):
    def chatter():
        print("noise from a library")
        for _ in range(3):
            warnings.warn("Mind [red]this.", sanode.SanodeWarning, stacklevel=1)
        return SimpleNamespace(to_dict=lambda: {"values": [float("nan"), -float("inf"), 1.5]})

    replace_find_orbit(monkeypatch, chatter)
    done = run("orbit", "lorenz", "--json")
    assert done.document["values"] == ["nan", "-inf", 1.5]
    assert done.document["warnings"] == ["Mind [red]this."]
    assert done.err == "warning: Mind [red]this.\n"


@pytest.mark.parametrize(
    ("error", "kind", "status"),
    [
        (KeyboardInterrupt(), "interrupted", 130),
        (MemoryError(), "memory", 2),
        (sanode.JuliaError("It crashed."), "julia", 1),
        (ZeroDivisionError("oops"), "internal", 1),
    ],
)
def test_any_failure_ends_without_a_traceback(run, monkeypatch, error, kind, status):
    def fail():
        raise error

    replace_find_orbit(monkeypatch, fail)
    monkeypatch.delenv("SANODE_DEBUG", raising=False)
    failed = run("orbit", "lorenz", "--json")
    assert (failed.status, failed.document["error_kind"]) == (status, kind)
    assert failed.err.count("\n") == 1


def test_a_reader_that_stops_early_causes_no_complaint():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*PROGRAM, *SIMULATE, "--quiet"], **pipes) as process:
        assert process.stdout.readline() == b"t,x,y\n"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_closed_pipes_do_not_cost_the_result(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    command = [*PROGRAM, *SIMULATE, "-o", tmp_path / "out.csv"]
    status = subprocess.run(command, stdout=writer, stderr=writer).returncode
    os.close(writer)
    assert status == 0 and len(sanode.read(tmp_path / "out.csv").t[0]) == 5001


def test_reproduce_lists_the_experiments_and_suggests_the_nearest(run):
    assert run("reproduce", "--json").document["experiments"] == dict(sanode.paper.EXPERIMENTS)
    misspelled = run("reproduce", "dufing")
    assert misspelled.status == 2 and "Did you mean 'duffing'?" in misspelled.err


def test_reproduce_passes_its_flags_on_and_exits_with_1_if_a_job_failed(run, monkeypatch):
    def reproduce(*arguments, **options):
        return SimpleNamespace(success=False, to_dict=lambda: {"call": [*arguments, options]})

    monkeypatch.setattr(sanode.paper, "reproduce", reproduce)
    done = run("reproduce", "all", "--quick", "--workers", 2, "-o", "out", "--json")
    options = {"quick": True, "scheduler": None, "workers": 2, "progress": True}
    assert (done.status, done.document["call"]) == (1, ["all", "out", options])
