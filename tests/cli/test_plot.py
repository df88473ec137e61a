import shutil
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import sanode


@pytest.fixture
def drawn_data(monkeypatch):
    drawn = []
    monkeypatch.setattr(sanode.plots, "page", lambda _, data, **__: drawn.append(data) or Figure())
    return drawn


def test_a_model_alone_gets_a_page(run, chain_model):
    assert run("plot", chain_model, "-o", "page.png", "--json").document["output"] == "page.png"
    assert Path("page.png").read_bytes().startswith(b"\x89PNG")


def test_the_models_columns_are_found_by_name(run, chain_model, drawn_data):
    Path("wide.csv").write_text("t,b,extra,a\n0,1,5,2\n1,3,4,7\n2,0,6,3\n")
    plot = run("plot", chain_model, "wide.csv", "-o", "page.svg")
    assert (plot.status, plot.err) == (0, "")
    assert drawn_data[0].x[0].tolist() == [[2, 1], [7, 3], [3, 0]]


def test_columns_of_other_names_are_taken_in_order_with_a_warning(run, chain_model, drawn_data):
    Path("other.csv").write_text("t,p,q\n0,1,2\n1,3,7\n2,0,3\n")
    plot = run("plot", chain_model, "other.csv", "-o", "page.svg")
    assert plot.status == 0 and plot.err.count("warning: ") == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("-o page.bmp", ".png, .pdf or .svg"),
        ("three.svg -o three.svg", "is an input"),
        ("three.svg -o page.png", "--columns"),
        ("--dt 1 -o page.png", "Give DATA"),
        ("--certificate three.svg -o page.png", "not JSON"),
    ],
)
def test_plot_refuses_what_it_cannot_draw(run, chain_model, arguments, message):
    Path("three.svg").write_text("t,p,q,r\n0,1,2,3\n1,3,7,1\n2,0,3,2\n")
    plot = run("plot", chain_model, *arguments.split())
    assert plot.status == 2 and message in plot.err
    assert [path.name for path in Path().iterdir()] == ["three.svg"]


@pytest.mark.parametrize("command", ["predict", "plot", "certify"])
def test_no_command_overwrites_its_model(run, cycle_model, command):
    shutil.copy(cycle_model, "model.png")
    assert "is an input" in run(command, "model.png", "-o", "model.png").err
    assert Path("model.png").read_bytes() == cycle_model.read_bytes()
