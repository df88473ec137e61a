import os
import subprocess
import sys

EVALUATE = """
import numpy as np
from sanode.network.arrays import FieldArrays
from sanode.network.kernels import pointwise
slope = FieldArrays(np.ones((1, 3, 1)), "tanh", "autonomous", None).rhs(0.0, [0.5])
assert abs(slope[0] - np.tanh(1.5)) < 1e-15
print(sum(pointwise.values.stats.cache_misses.values()))
"""
# Permissions do not bind root, so the refusal is staged where numba tests a folder.
NOTHING_IS_WRITABLE = """
import tempfile
def refuse(*arguments, **options):
    raise PermissionError("read-only")
tempfile.TemporaryFile = refuse
"""


def compilations(script, cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return int(done.stdout)


def test_a_second_process_compiles_nothing(tmp_path):
    assert [compilations(EVALUATE, tmp_path) for _ in range(2)] == [1, 0]


def test_kernels_run_where_nothing_can_be_cached(tmp_path):
    assert compilations(NOTHING_IS_WRITABLE + EVALUATE, tmp_path) == 1
    assert not list(tmp_path.rglob("*.nb?"))
