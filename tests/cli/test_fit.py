import io
import math
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import sanode
from sanode.fitting.tally import Tally


@pytest.fixture
def fit_calls(monkeypatch, chain_model):
    """What `sanode.fit` is called with. It returns a stored model at once."""
    calls = []

    def fit(data, strategy, **options):
        calls.append((data, strategy, options))
        return sanode.load(chain_model)

    monkeypatch.setattr(sanode, "fit", fit)
    return calls


def test_it_says_what_it_read_and_found_and_the_report_says_why(run, circle_table):
    fit = run("fit", circle_table, "--width", 10)
    assert fit.status == 0 and len(fit.out.splitlines()) <= 18
    for fact in ("161", "time, from 2 to 34", "u, v", "stable, period 6.28", "(measured)"):
        assert fact in fit.out
    (command,) = re.findall(r"sanode (report \S+)", fit.out)
    assert "floquet, because" in run(*command.split()).out
    assert sanode.load("circle.safetensors").period == pytest.approx(2 * math.pi, rel=1e-3)


def test_json_holds_the_data_and_the_report(run, decay_table):
    fit = run("fit", decay_table, "--tolerance", 0.01, "--width", 4, "-o", "m", "--json", "--quiet")
    document = fit.document
    assert (fit.status, fit.err, document["strategy"]) == (0, "", "field")
    assert (document["data"]["rows"], document["data"]["names"]) == (81, ["a", "b"])
    assert document["report"] == sanode.load("m").report.to_dict()
    assert run("report", "m", "--json").document["report"] == document["report"]
    assert document["report"]["error"] <= 0.01


def test_a_missed_aim_exits_with_1_saves_the_model_and_is_told_once(run, circle_table):
    limits = ("--horizon", 1, "--max-windows", 1, "--width", 2, "--tolerance", 1e-3)
    fit = run("fit", circle_table, *limits, "-o", "m")
    assert fit.status == 1
    assert (fit.out + fit.err).count("is not covered") == 1
    assert "--max-windows" in fit.out
    assert not sanode.load("m").report.success


def test_ctrl_c_saves_the_best_model_so_far(run, circle_table, monkeypatch):
    def interrupt_at_the_third_step(tally, name, value):
        vars(tally)[name] = value
        if (name, value) == ("steps", 3):
            raise KeyboardInterrupt

    monkeypatch.setattr(Tally, "__setattr__", interrupt_at_the_third_step)
    fit = run("fit", circle_table, "--width", 6, "-o", "m")
    assert fit.status == 130 and "best model so far" in fit.out
    assert sanode.load("m").report.interrupted


def test_each_flag_reaches_the_library(run, fit_calls, decay_table):
    flags = "--strategy mpc --tolerance 0.5 --seed 3 --width 7 --activation relu --recipe paper"
    flags += " --time-encoding periodic --period 2 --rho 0.25 --horizon 1.5 --min-window 2"
    flags += " --max-windows 9 --stop-on-validation --quiet -o m --hidden 2 --time-limit 30"
    flags += " --between hold --dead-time 0.5"
    flags += " --angles a,b --positive all --workers 2 --scheduler ADDRESS"
    assert run("fit", decay_table, *flags.split(), "--validation", decay_table).status == 0
    ((_, strategy, options),) = fit_calls
    assert (strategy, options.pop("validation").names) == ("mpc", ("a", "b"))
    assert options == {
        "tolerance": 0.5,
        "seed": 3,
        "width": 7,
        "activation": "relu",
        "recipe": "paper",
        "encoding": "periodic",
        "period": 2,
        "rho": 0.25,
        "horizon": 1.5,
        "min_window": 2,
        "max_windows": 9,
        "stop_on_validation": True,
        "progress": False,
        "hidden": 2,
        "time_limit": 30,
        "between": "hold",
        "dead_time": [0.5],
        "angles": ["a", "b"],
        "positive": True,
        "workers": 2,
        "scheduler": "ADDRESS",
    }


def test_files_and_standard_input_each_add_a_run(run, fit_calls, decay_table, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO("t,b,a\n0,1,2\n1,3,4\n2,5,7\n"))
    assert run("fit", decay_table, "-", "-o", "m").status == 0
    np.testing.assert_array_equal(fit_calls[0][0].x[1], [[2, 1], [4, 3], [7, 5]])


@pytest.mark.parametrize(("order", "days"), [("--day-first", 31), ("--month-first", 1)])
def test_reading_options_settle_an_ambiguous_table(run, fit_calls, order, days):
    text = 'Tag;"p, bar";Größe;z\n01/01/2024;1,250;3;1\n01/02/2024;2,500;5;2\n'
    Path("a.csv").write_text(text, encoding="cp1252")
    reading = ("--time", 0, "--columns", '"p, bar",Größe', "--decimal", ",", "--encoding", "cp1252")
    assert run("fit", "a.csv", *reading, order).status == 0
    data = fit_calls[0][0]
    assert (data.names, data.t[0][1]) == (("p, bar", "Größe"), days * 86400)
    np.testing.assert_array_equal(data.x[0], [[1.25, 3], [2.5, 5]])


def test_layout_and_time_format_reach_the_reader(run, fit_calls):
    Path("a.csv").write_text("t,what,value\n1055,p,9\n1055,q,2\n1100,p,7\n1100,q,4\n")
    assert run("fit", "a.csv", "--layout", "long", "--time-format", "%H%M").status == 0
    data = fit_calls[0][0]
    assert (data.names, data.t[0].tolist()) == (("p", "q"), [39300, 39600])


@pytest.mark.parametrize("output", ["missing/m", ".", "-", "", "table.csv", "./link", "held.csv"])
def test_a_bad_output_is_refused_before_training(run, fit_calls, decay_table, output):
    shutil.copy(decay_table, "table.csv")
    shutil.copy(decay_table, "held.csv")
    Path("link").symlink_to("table.csv")
    fit = run("fit", "table.csv", "--validation", "held.csv", "-o", output)
    assert (fit.status, fit_calls) == (2, [])
    assert (
        Path("table.csv").read_bytes() == Path("held.csv").read_bytes() == decay_table.read_bytes()
    )


def test_the_file_behind_standard_input_is_not_overwritten(run, decay_table, monkeypatch):
    with open(shutil.copy(decay_table, "table.csv")) as table:
        monkeypatch.setattr(sys, "stdin", table)
        assert "is an input" in run("fit", "-", "-o", "table.csv").err


def test_the_default_output_never_replaces_a_file(run, fit_calls, decay_table):
    Path("decay.safetensors").write_text("earlier work")
    assert run("fit", decay_table).status == 2
    assert Path("decay.safetensors").read_text() == "earlier work"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--columns a,bb", "Did you mean 'b'?"),
        ("--strategy floque", "Did you mean 'floquet'?"),
        ("--strategy mpc --time-encoding periodic", "has no option --time-encoding"),
        ("--rho 0.5 --horizon 1", "--rho, --horizon belong to different strategies"),
        ("--max-windows 0", "--max-windows must be"),
        ("--tolerance nan", "tolerance must be a finite number"),
    ],
)
def test_a_bad_option_is_named_as_it_is_typed(run, decay_table, flags, message):
    fit = run("fit", decay_table, *flags.split())
    assert fit.status == 2 and message in fit.err
    assert not list(Path().iterdir())


def test_column_names_are_neither_markup_nor_escapes(run, fit_calls):
    Path("a.csv").write_text("t,[bold]a[/b],b\x1b[2J,max_windows\n0,1,2,1\n1,3,5,0\n2,4,4,2\n")
    fit = run("fit", "a.csv")
    assert "[bold]a[/b], b\\x1b[2J, max_windows" in fit.out
    assert "\x1b" not in fit.out + fit.err
