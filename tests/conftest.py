"""Tests marked `julia` are skipped where there is none, or fail if SANODE_REQUIRE_JULIA is set."""

import logging
import os

import pytest

from sanode.bridge import session
from sanode.errors import JuliaUnavailableError

# No test downloads Julia. `make setup` does that.
os.environ["PYTHON_JULIAPKG_OFFLINE"] = "yes"
_LOOPBACK = "127.0.0.1"


@pytest.fixture
def julia():
    """The running Julia, shared by all tests."""
    try:
        return session.start(download=False)
    except JuliaUnavailableError as error:
        if os.environ.get("SANODE_REQUIRE_JULIA"):
            pytest.fail(f"SANODE_REQUIRE_JULIA is set. {error}")
        pytest.skip(str(error))


@pytest.fixture(autouse=True)
def _julia_if_marked(request):
    if request.node.get_closest_marker("julia"):
        request.getfixturevalue("julia")


@pytest.fixture
def own_julia_session(monkeypatch):
    """A session for a test that ends Julia or chooses another. The shared one lives on."""
    monkeypatch.setattr(session, "_session", session._Session())
    yield
    session.stop()


@pytest.fixture
def no_julia(own_julia_session, monkeypatch):
    """As on a machine with no Julia and no network. Child processes inherit it."""
    monkeypatch.setenv("SANODE_JULIA", "none")


@pytest.fixture(params=["scipy", pytest.param("julia", marks=pytest.mark.julia)])
def backend(request):
    return request.param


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
