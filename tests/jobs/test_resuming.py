"""Real worker processes and a real Dask cluster."""

import os
import runpy
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info

import sanode
from sanode.paper import sweep

psutil = pytest.importorskip("psutil")
SCRIPT = Path(__file__).with_name("sweeping_script.py")


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def starts(folder, seed):
    return list(folder.glob(f"started-{seed}-*"))


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.skipif(os.name != "posix", reason="It sends POSIX signals.")
@pytest.mark.parametrize(
    ("executor", "ending"), [("local", "SIGKILL"), ("local", "SIGINT"), ("dask", "SIGKILL")]
)
def test_a_sweep_that_is_killed_and_resumed_gives_the_same_results(
    executor, ending, tmp_path, request
):
    where = {"workers": 1}
    if executor == "dask":
        where = {"scheduler": request.getfixturevalue("dask_address")}
    address = [where["scheduler"]] if executor == "dask" else []
    (hold := tmp_path / "hold").touch()
    script = runpy.run_path(str(SCRIPT))
    walk, settings = script["walk"], script["settings"](tmp_path)

    def kept():
        return len(list(tmp_path.glob("jobs/walk-*.json")))

    def held():
        return starts(tmp_path, 4) + starts(tmp_path, 5)

    command = [sys.executable, SCRIPT, tmp_path, *address]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            wait_until(lambda: kept() >= 2 and held())
            process.send_signal(getattr(signal, ending))
            assert process.wait(120) != 0
            if executor == "local":
                workers = {int(path.name.split("-")[2]) for path in tmp_path.glob("started-*")}
                wait_until(lambda: all(map(has_ended, workers)))
        finally:
            process.kill()
            hold.unlink()

    finished = kept()
    resumed = sweep(walk, settings, tmp_path / "jobs", **where)
    assert 2 <= resumed.resumed == finished <= 4
    assert sum(len(starts(tmp_path, seed)) == 1 for seed in range(4)) >= finished
    with ThreadPoolExecutor(1) as threads:
        unbroken = sweep(walk, settings, tmp_path / "unbroken", executor=threads)
    assert resumed.success
    np.testing.assert_array_equal(resumed.results, unbroken.results)


def test_a_job_that_kills_its_process_loses_no_other(tmp_path):
    def fragile(number):
        if number == 1:
            os._exit(3)
        return [number, max(pool["num_threads"] for pool in threadpool_info())]

    with pytest.warns(sanode.SanodeWarning, match="1 of 3 jobs failed"):
        result = sweep(fragile, [{"number": n} for n in range(3)], tmp_path, workers=1)
    assert result.results == ([0, 1], None, [2, 1])
    assert "Its process died" in result.failures[1]


def test_a_job_that_raises_on_the_cluster_loses_no_other(tmp_path, dask_address):
    with pytest.warns(sanode.SanodeWarning, match="ZeroDivisionError"):
        result = sweep(lambda n: 1 / n, [{"n": 0}, {"n": 2}], tmp_path, scheduler=dask_address)
    assert result.results == (None, 0.5)


def test_a_script_without_a_main_guard_is_told_the_cure(tmp_path):
    script = tmp_path / "unguarded.py"
    script.write_text("import sanode\nsanode.paper.sweep(lambda: 1, [{}], 'jobs', workers=1)\n")
    ended = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert 'under `if __name__ == "__main__":`' in ended.stderr.splitlines()[-1]


def test_a_scheduler_without_dask_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(sanode.InputError, match=r"sanode\[dask\]"):
        sweep(lambda: 1, [{}], tmp_path, scheduler="tcp://127.0.0.1:1")


def test_an_address_that_dask_cannot_use_is_bad_input(tmp_path):
    pytest.importorskip("distributed")
    with pytest.raises(sanode.InputError, match="Cannot reach a Dask scheduler"):
        sweep(lambda: 1, [{}], tmp_path, scheduler="no-such-protocol://127.0.0.1:1")
