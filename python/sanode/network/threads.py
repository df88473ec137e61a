"""Spreading independent pieces of work over the cores.

The kernels and BLAS release the interpreter's lock, so plain threads serve. Callers cut their
work by its size alone and add the results in order: the number of threads never changes a sum.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from threading import Lock
from typing import TypeVar

import torch
from threadpoolctl import threadpool_limits

Piece = TypeVar("Piece")
Result = TypeVar("Result")

_blas_lock = Lock()
# One entry for each fit that is running.
_blas_limits: list[AbstractContextManager[object]] = []


@cache
def _helpers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="sanode")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_helpers.cache_clear)


def in_order(work: Callable[[Piece], Result], pieces: Sequence[Piece]) -> Iterator[Result]:
    """`map(work, pieces)` on as many threads as torch is set to use, this one included."""
    threads = torch.get_num_threads()
    for first in range(0, len(pieces), threads):
        others = [_helpers().submit(work, piece) for piece in pieces[first + 1 : first + threads]]
        yield work(pieces[first])
        for other in others:
            yield other.result()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """While our threads each call BLAS, its own would only fight them for the cores.

    A limit restores what it found, and a fit that starts during another finds 1. So fits that
    overlap all leave through the first one's limit. Apple's Accelerate takes no limit once it is
    loaded; `sanode doctor` says what to do about it.
    """
    with _blas_lock:
        own = threadpool_limits(1, user_api="blas")
        first = _blas_limits[0] if _blas_limits else own
        _blas_limits.append(first)
    try:
        with first:
            yield
    finally:
        with _blas_lock:
            _blas_limits.pop()
