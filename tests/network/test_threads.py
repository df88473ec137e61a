"""The limit on BLAS, on which equal results depend."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
from concurrent.futures import ThreadPoolExecutor
import numpy
from threadpoolctl import threadpool_info
from sanode.network.threads import single_threaded_blas

def most_threads():
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    return max((pool["num_threads"] for pool in pools), default=0)

first, second = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
early, late = single_threaded_blas(), single_threaded_blas()
print(first.submit(most_threads).result())
first.submit(early.__enter__).result()
second.submit(late.__enter__).result()
first.submit(early.__exit__, None, None, None).result()
print(second.submit(most_threads).result())
second.submit(late.__exit__, None, None, None).result()
print(first.submit(most_threads).result(), second.submit(most_threads).result())
"""


def test_blas_stays_on_one_thread_until_the_last_of_two_fits_ends():
    settings = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT], env=settings)
    before, during, *after = map(int, printed.split())
    if before < 2:
        pytest.skip("this BLAS has no threads that can be limited")
    assert (during, after) == (1, [before, before])
