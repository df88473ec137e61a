"""What a model shows of itself, on a terminal and in a notebook."""

import pickle
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import pytest

import sanode
from sanode.models.summary import summary_of
from sanode.text import Summarized

SAVED = Path(__file__).parent / "saved"
HOSTILE = '<img src=x onerror="f()"> & $a$ \x1b[2J'


def saved(name):
    return sanode.load(SAVED / f"{name}.safetensors")


@pytest.mark.parametrize(
    ("name", "facts"),
    [
        ("cycle_v2", ["stable, period 6.2831", "imposed", "held-out horizon", "certify(model)"]),
        ("cycle_v1", ["training error", "no forecast has been tested"]),
        ("field_v2", ["linear; 1 hidden state", "forecast(history, t)"]),
        ("driven_v2", ["driven by u0", "forecast(history, t, inputs)"]),
        ("windows_v2", ["2, from 2 to 9.4", "reset from the data", "only 38 rows"]),
    ],
)
def test_a_model_is_a_few_lines_that_lead_to_its_report(name, facts):
    model = saved(name)
    text = str(model)
    assert len(text.splitlines()) <= 8 and all(fact in text for fact in facts)
    assert "print(model.report)" in text and "error by column" in str(model.report)
    assert ("certify" in text) == name.startswith("cycle")
    assert pickle.loads(pickle.dumps(text)) == text == repr(model)


def test_many_warnings_hide_no_failure():
    model = saved("field_v2")
    model.report = replace(model.report, warnings=tuple("abcdefg"), failures=("It ran away.",))
    assert "and 5 more" in str(model) and "FAILED            It ran away." in str(model)


def test_twenty_thousand_columns_take_no_more_room():
    errors = {f"cell {i}": 1.0 + (i == 12_345) for i in range(20_000)}
    report = saved("field_v2").report
    score = replace(report.held_out, whole_run_rmse=errors)
    report = replace(report, column_errors=errors, held_out=score)
    text = summary_of(SimpleNamespace(names=tuple(errors), input_names=(), report=report))
    assert "20000 columns" in text and len(text) < 500
    assert len(str(report)) < 1200 and "RMSE cell 12345 2, " in str(score)


def test_a_notebook_gets_a_table_in_which_names_are_text():
    model = saved("field_v2")
    score = replace(model.report.held_out, whole_run_rmse={HOSTILE: 1.0})
    model.report = replace(model.report, warnings=(HOSTILE,))
    proof = sanode.Certificate.load(SAVED.parents[1] / "proofs/certificate-v2.json")
    for shown in (model, score, replace(proof, reason=HOSTILE)):
        page = ElementTree.fromstring(shown._repr_html_())
        assert {part.tag for part in page.iter()} == {"div", "table", "tr", "th", "td"}
        assert HOSTILE.replace("\x1b", "\\x1b") in " ".join(page.itertext())
        assert " ".join(page.itertext()).split() == str(shown).split()
        assert "mathjax_ignore" in page.get("class")


def test_other_text_keeps_its_lines_in_a_notebook():
    class Plain(Summarized):
        def __str__(self):
            return "<b>\n  a"

    assert ElementTree.fromstring(Plain()._repr_html_()).find("pre").text == "<b>\n  a"
