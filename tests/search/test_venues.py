"""A seed gives the same model wherever its candidates are fitted."""

import numpy as np

import sanode


def test_threads_and_a_dask_cluster_give_the_same_model(dask_address):
    t = np.linspace(0, 12, 121)
    x = 1 / (1 + 30 * np.exp(-t)) + 0.005 * np.random.default_rng(0).normal(size=len(t))
    venues = {"workers": 1}, {"workers": 2}, {"scheduler": dask_address}
    first, *others = (sanode.fit_field(sanode.Trajectories(t, x), seed=3, **own) for own in venues)
    assert first.report.success and first.report.steps > 0
    for other in others:
        assert dict(other.equations()) == dict(first.equations())
        assert other.report.to_dict() == first.report.to_dict()


def test_a_cycle_is_the_same_from_a_cluster(dask_address):
    t = np.linspace(0, 25, 101)
    data = sanode.Trajectories(t, np.column_stack([np.cos(t), np.sin(t)]))
    here, there = (sanode.fit(data, width=8, **own) for own in ({}, {"scheduler": dask_address}))
    assert here.strategy == "floquet" and here.report.to_dict() == there.report.to_dict()


def test_constants_are_the_same_from_a_cluster(dask_address):
    t = np.linspace(0, 5, 20)
    x = 3 * np.exp(-0.4 * t) + 0.01 * np.random.default_rng(0).normal(size=len(t))
    given = sanode.Trajectories(t, x, ["x"]), sanode.System({"x": "-k*x"}, {"k": 1}), ["k"]
    here, there = (sanode.fit_system(*given, **own) for own in ({}, {"scheduler": dask_address}))
    assert here.parameters == there.parameters and abs(here.parameters["k"] - 0.4) < 0.01
