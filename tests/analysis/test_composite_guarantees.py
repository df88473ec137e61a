import json
import math
import warnings
from dataclasses import replace

import numpy as np
import pytest

import sanode
from sanode import Recipe, analysis, systems

T = np.arange(41) / 10


def composite(tolerance=0.3, activation="relu", overshoot=True, **limits):
    data = sanode.simulate(systems.pendulum(), [[1, 0], [0, 1.5]], T, backend="scipy")
    recipe = Recipe.paper("mpc", width=8, iterations=20, activation=activation, overshoot=overshoot)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sanode.SanodeWarning)
        return sanode.fit_mpc(data, tolerance, recipe=recipe, **limits)


def test_the_predicted_ic_bound_is_the_papers_sum_and_is_honoured():
    model = composite()
    bound, ends = analysis.predicted_ic_bound(model), [w.end for w in model.report.windows]
    error, rate, mesh = bound.window_error, bound.lipschitz, model.report.mesh
    assert len(ends) > 2
    assert 10**bound.log10 == pytest.approx(error * sum(math.exp(rate * (4 - t)) for t in ends))
    quotient = math.expm1(len(ends) * rate * mesh) / math.expm1(rate * mesh)
    assert 10**bound.log10_by_mesh == pytest.approx(error * quotient)
    assert bound.chained_error <= 10**bound.log10 <= 10**bound.log10_by_mesh


def test_a_bound_far_past_the_range_of_floats_stays_finite():
    model = composite()
    steep = sanode.System({"x": "1000*y", "y": "-sin(x)"})
    bound = analysis.predicted_ic_bound(model, steep)
    assert bound.lipschitz == pytest.approx(1000)
    leading = math.log10(bound.window_error) + 1000 * (4 - model.starts[1]) / math.log(10)
    assert bound.log10 == pytest.approx(leading) and leading > 308


def test_a_fit_within_its_tolerance_has_the_data_assisted_bound():
    summary = analysis.guarantees(composite(overshoot=False), systems.pendulum())
    assert summary.applicable == ("data-assisted bound", "predicted-IC bound", "width budget")
    assert "needs the true state at every switch" in summary.warnings[0]
    hypotheses = json.loads(json.dumps(summary.to_dict()))["candidates"][0]["hypotheses"]
    assert [h["status"] for h in hypotheses] == ["measured"] * 3 + ["not evaluated"]


def test_a_fit_past_its_tolerance_has_the_bound_at_its_realized_error_only():
    summary = analysis.guarantees(composite(activation="tanh"))
    assert summary.applicable == ("data-assisted bound at the realized error", "predicted-IC bound")


def test_a_fit_that_leaves_the_horizon_uncovered_has_no_guarantee():
    assert analysis.guarantees(composite(max_windows=1)).applicable == ()


def test_a_fit_that_diverged_has_no_bound_on_its_error():
    model = composite()
    model.report = replace(model.report, error=math.inf)
    assert analysis.guarantees(model).applicable == ("width budget",)


def test_a_cycles_quantity_is_refused_for_a_composite():
    with pytest.raises(sanode.InputError, match="chain of time windows"):
        analysis.hausdorff_distance(composite())
