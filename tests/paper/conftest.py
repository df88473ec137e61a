import logging

import pytest

_LOOPBACK = "127.0.0.1"


@pytest.fixture(scope="session")
def dask_address(tmp_path_factory):
    """A real scheduler and two worker processes. Every socket of theirs is on the loopback."""
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host=_LOOPBACK,
        protocol="tcp://",
        dashboard_address=None,
        # Without a dashboard, the scheduler still serves HTTP, by default on every interface.
        scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
        local_directory=tmp_path_factory.mktemp("dask"),
        silence_logs=logging.CRITICAL,
    ) as cluster:
        yield cluster.scheduler_address
