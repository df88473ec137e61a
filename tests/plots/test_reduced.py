"""Figures of a model of principal components."""

import numpy as np
import pytest

import sanode
from sanode import plots
from sanode.models.reduction import Reduction

MODES = np.linalg.qr(np.random.default_rng(0).normal(size=(50, 2)))[0].T


@pytest.fixture
def model(cycle):
    none = np.empty((3, 0))
    reduction = Reduction(np.zeros(50), np.ones(50), MODES, none, none, np.array([1.0, 0.0]))
    latent = cycle(names=["component 1", "component 2"])
    return sanode.ReducedModel(latent, reduction, [f"x{j}" for j in range(50)])


def test_the_images_show_what_the_components_cannot(model, samples, certificate):
    circles = samples(3)
    t, x = circles.t[0], circles.x[0] @ MODES
    unseen = np.eye(50)[7] - MODES[:, 7] @ MODES
    x = x + 0.1 * np.outer(np.sin(5 * t), unseen)
    figure = plots.page(model, sanode.Trajectories(t, x), certificate=certificate(model))
    (ax,) = (ax for ax in figure.axes if ax.get_title("left") == "Difference")
    expected = -0.1 * np.outer(np.sin(5 * t), unseen) * np.sqrt(50)
    np.testing.assert_allclose(ax.collections[0].get_array(), expected.T, atol=1e-4)


@pytest.mark.parametrize(
    "panel", ["prediction", "phase_portrait", "multipliers", "error_by_period", "chained_error"]
)
def test_a_panel_is_that_of_the_components(model, ax, panel):
    other = ax.figure.add_subplot()
    getattr(plots, panel)(ax, model)
    getattr(plots, panel)(other, model.latent)
    assert ax.lines
    for ours, theirs in zip(ax.lines, other.lines, strict=True):
        np.testing.assert_array_equal(ours.get_xydata(), theirs.get_xydata())
