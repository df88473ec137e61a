"""The page of a fit of the user's own equations."""

import numpy as np
import pytest

import sanode


@pytest.mark.filterwarnings("ignore::sanode.SanodeWarning")
def test_each_run_has_its_own_fit_and_residuals():
    t, rng = np.linspace(0.5, 6, 8), np.random.default_rng(0)
    x = [3 * np.exp(-k * t) + 0.02 * rng.normal(size=len(t)) for k in (0.3, 0.6)]
    data, system = sanode.Trajectories([t, t], x, ["x"]), sanode.System({"x": "-k*x"}, {"k": 1})
    model = sanode.fit_system(data, system, start={"x": 3}, per_run="k", starts=1)
    panels = [ax for ax in sanode.plots.page(model, data).axes if ax.get_ylabel() == "residual"]
    for ax, samples, k in zip(panels, x, model.parameters["k"], strict=True):
        assert ax.lines[-1].get_ydata() == pytest.approx(samples - 3 * np.exp(-k * t), abs=1e-5)
