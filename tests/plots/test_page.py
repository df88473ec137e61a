import itertools
import sys
from dataclasses import replace

import matplotlib
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

import sanode
from sanode import plots
from sanode.proofs.digests import digest_of_model

# A missing glyph and a collapsed layout are both only warnings.
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

ODD_NAMES = ("$\\frac{$ " + "W" * 300 + " (mol/L)", "_温度\x1b[31m am zweiten Wärmetauscher [°C]")
FAILURE = f"The fit of {ODD_NAMES[0]} failed. " + "Try another seed or another width. " * 6


def words(figure):
    return " ".join(text.get_text() for text in figure.findobj(Text) if text.get_text())


def layout_faults(figure, monkeypatch):
    """Each text that leaves the page, and each pair that overlaps."""
    boxes, draw = {}, Text.draw

    def record(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text():
            boxes[text] = text.get_window_extent(renderer).padded(-0.5)

    monkeypatch.setattr(Text, "draw", record)
    FigureCanvasAgg(figure).draw()
    assert boxes
    cut = [text for text, box in boxes.items() if figure.bbox.count_contains(box.corners()) < 4]
    return cut + [
        (a, b) for a, b in itertools.combinations(boxes, 2) if boxes[a].overlaps(boxes[b])
    ]


PAGES = {
    "one dimension": lambda cycle, **_: plots.page(cycle(dim=1)),
    "delays": lambda cycle, samples, **_: plots.page(cycle(1, delayed=True), samples(5, dim=1)),
    "twelve dimensions": lambda cycle, **_: plots.page(
        cycle(12, [f"{name}{j}" for j in range(6) for name in ODD_NAMES])
    ),
    "long and proved": lambda cycle, samples, certificate, **_: plots.page(
        model := cycle(names=ODD_NAMES, rho=0.7, tolerance=0.012345),
        samples(300, speed=1.001),
        certificate=certificate(model),
    ),
    "no cycle": lambda cycle, **_: plots.page(
        cycle(period=None, multipliers=(), failures=(FAILURE,), warnings=(FAILURE,) * 2)
    ),
    "awkward units": lambda chain, **_: plots.page(
        chain(ODD_NAMES, start=1.7e9, scale=1e-3, offset=1e6, time_name=ODD_NAMES[0])
    ),
}


@pytest.mark.parametrize("kind", PAGES)
def test_no_label_overlaps_or_is_cut_off(kind, cycle, chain, samples, certificate, monkeypatch):
    figure = PAGES[kind](cycle=cycle, chain=chain, samples=samples, certificate=certificate)
    assert layout_faults(figure, monkeypatch) == []


def test_the_layout_check_sees_overlaps_and_cuts(monkeypatch):
    figure = Figure()
    for left in (0.5, 0.51, 0.99):
        figure.text(left, 0.5, "a label")
    assert len(layout_faults(figure, monkeypatch)) == 2


def test_a_solution_not_proved_to_move_is_not_headed_a_cycle(cycle, certificate):
    model = cycle()
    text = words(plots.page(model, certificate=certificate(model, moves=False)))
    assert "may be an equilibrium" in text and "cycle is stable" not in text


def test_only_a_decided_certificate_lets_the_page_say_proved(cycle, certificate):
    model = cycle()
    undecided = certificate(
        model, verdict="undecided", reason="Too wide.", spectral_radius=(0.4, 2)
    )
    assert "stable (measured, not proved)" in words(plots.page(model))
    assert "stable (proved)" in words(plots.page(model, certificate=certificate(model)))
    text = words(plots.page(model, certificate=undecided))
    assert "Not proved Too wide." in text and "(proved)" not in text


def test_the_page_says_what_each_kind_of_certificate_proves(cycle, chain, certificate):
    def said(model, proof):
        return " ".join(words(plots.page(model, certificate=proof)).split())

    model, windows = cycle(), chain()
    assert "within 0.0456 of the cycle" in said(model, certificate(model, tube_radius=0.04569))

    plain = dict.fromkeys(("period", "multipliers", "spectral_radius"))
    rest = {"point": ((1, 1), (2, 2)), "eigenvalues": (((-0.3, -0.2), (0, 0)),) * 2}
    text = said(model, certificate(model, kind="equilibrium", **plain, **rest))
    assert "equilibrium near (1, 2) is stable" in text and "cycle is stable (proved)" not in text

    settings = {"box": [[0.0], [1.0]], "start": 0.0, "until": 3.0, "reset": True}
    error = certificate(model, kind="error", verdict="bounded", bound=0.01231, settings=settings)
    text = said(windows, replace(error, digest=digest_of_model(windows)))
    assert "at most 0.0124 with resets" in text and "every start in [0.0, 1.0]" in text
    with pytest.raises(sanode.InputError, match="other weights"):
        plots.page(windows, certificate=error)


def test_the_page_says_for_what_a_proof_holds(cycle, certificate):
    def said(**entries):
        return " ".join(words(plots.page(model, certificate=certificate(model, **entries))).split())

    model = cycle()
    assert "For every u in [0.5, 1]: period in" in said(settings={"ranges": {"u": [0.5, 1]}})
    text = said(settings={"confidence": 0.95}, confidence_region={})
    assert "95 % confidence region: period in" in text and "statistical, and not proved" in text
    bounds = {"x0": [0, 1], "inputs": [[-0.123456], [2]]}
    text = said(
        kind="region", verdict="bounded", region=((-3, 3),) * 2, input_names=("u",), settings=bounds
    )
    assert "in [-3, 3] for all time, for any signal with u in [-0.1234, 2]" in text


def test_a_failed_fit_is_announced_with_its_cause(cycle):
    text = words(plots.page(cycle(period=None, multipliers=(), failures=("It collapses.",))))
    assert "The fit failed. Failed It collapses." in text and "The model has no cycle" in text
    assert "the model's cycle" not in text


def test_the_verdict_follows_the_data_that_are_shown(cycle, chain, samples):
    assert "strays" not in words(plots.page(cycle(), samples(5)))
    assert "strays" in words(plots.page(cycle(), samples(5, speed=1.1)))
    steeper = sanode.Trajectories([0, 1, 2, 3], [0, 2, 4, 6])
    assert "is met" in words(plots.page(chain()))
    assert "is missed on these data" in words(plots.page(chain(), steeper))


def test_names_are_drawn_as_they_stand(chain, tmp_path):
    figure = plots.page(chain(names=("$a^b$",), time_name="$t$"))
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        plots.save_figure(figure, tmp_path / "page.svg")
    drawing = (tmp_path / "page.svg").read_text(encoding="utf-8")
    assert ">$a^b$</text>" in drawing and ">$t$</text>" in drawing


def test_drawing_needs_no_pyplot_and_changes_no_setting(chain, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    before = repr(dict.items(matplotlib.rcParams))
    plots.save_figure(plots.page(chain()), tmp_path / "page.PDF")
    assert (tmp_path / "page.PDF").read_bytes().startswith(b"%PDF")
    assert repr(dict.items(matplotlib.rcParams)) == before


def test_a_figure_that_fails_to_draw_leaves_the_old_file(tmp_path):
    (tmp_path / "page.svg").write_text("earlier")
    figure = Figure()
    figure.text(0, 0, "$\\frac{$")
    with pytest.raises(ValueError, match="frac"):
        plots.save_figure(figure, tmp_path / "page.svg")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
