"""Running a rollout's pieces on torch's own OpenMP threads.

After each of its operations those threads spin for some milliseconds. Beside them, threads of ours
would be slow to wake and then have to fight for a core; a rollout is over by then.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
import torch

from sanode.network.forks import is_forked
from sanode.network.kernels.runge_kutta import Indices
from sanode.network.threads import in_order

_ALONE = (0, 1)


@cache
def _gomp_parallel() -> int | None:
    """The address of the entry to a parallel region, in the runtime that torch links to."""
    try:
        return ctypes.cast(ctypes.CDLL(torch._C.__file__).GOMP_parallel, ctypes.c_void_p).value
    except (OSError, AttributeError):
        return None


def share_out(kernel: Any, edges: Indices, arguments: tuple[Any, ...]) -> None:
    """Run one of the kernels of `kernels.sharing` on the pieces between `edges`."""
    counter = np.zeros(1, dtype=np.int64)
    threads = torch.get_num_threads() if edges.size > 2 else 1
    if threads == 1:
        kernel(_ALONE, counter, edges, arguments)
    # OpenMP's threads do not survive a fork, and its next region would wait for them for ever.
    elif (address := _gomp_parallel()) and not is_forked():
        kernel((address, threads), counter, edges, arguments)
    else:
        list(in_order(lambda _: kernel(_ALONE, counter, edges, arguments), range(threads)))
