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
