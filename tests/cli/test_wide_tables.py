"""The commands, on a model of principal components."""

from pathlib import Path

import numpy as np
import pytest

import sanode

T = np.arange(120) / 6
SHAPES = np.random.default_rng(0).normal(size=(2, 40))


def spiral(t):
    return np.exp(-t / 20)[:, None] * np.column_stack([np.cos(t), np.sin(t)]) @ SHAPES


@pytest.fixture(scope="module")
def wide_table(samples):
    np.save(samples / "wide.npy", np.column_stack([T, spiral(T)]))
    return samples / "wide.npy"


def test_fit_predict_score_and_plot_answer_in_the_columns(run, wide_table):
    fit = run("fit", wide_table, "--components", 2, "--strategy", "field", "-o", "m")
    assert fit.status == 0 and "40 columns" in fit.out and "2 principal components" in fit.out
    assert "as asked" in sanode.load("m").report.notes[-1]

    np.testing.assert_allclose(run("predict", "m").table[:, 1:], spiral(T), atol=1e-3)
    later = run("predict", "m", "--history", wide_table, "--until", 25).table
    np.testing.assert_allclose(later[:, 1:], spiral(later[:, 0]), atol=1e-3)
    refused = run("predict", "m", "--from", "1,0")
    assert refused.status == 2 and "and 20 more" in refused.err and "Give 40" in refused.err

    assert run("score", "m", wide_table, "--json").document["horizon"] == "inf"
    assert run("plot", "m", wide_table, "-o", "page.svg").status == 0
    assert all(words in Path("page.svg").read_text() for words in ("all 40 columns", "Difference"))
    assert run("plot", "m", "-o", "alone.svg").status == 0
