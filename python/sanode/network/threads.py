"""Spreading independent pieces of work over the cores.

The kernels and BLAS release the interpreter's lock, so plain threads serve. Callers cut their
work by its size alone and add the results in order: the number of threads never changes a sum.
"""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache, lru_cache
from threading import Lock
from typing import TypeVar

import torch
from threadpoolctl import ThreadpoolController

Piece = TypeVar("Piece")
Result = TypeVar("Result")

_blas_lock = Lock()
_running_fits = 0
_process_limit = ExitStack()


@cache
def _helpers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="sanode")


@cache
def _keeper() -> ThreadPoolExecutor:
    """threadpoolctl lets only the thread that set a limit for the process lift it."""
    return ThreadPoolExecutor(1, thread_name_prefix="sanode-blas")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_keeper.cache_clear)
    os.register_at_fork(after_in_child=_helpers.cache_clear)


def thread_count() -> int:
    """As many as torch is set to use."""
    return torch.get_num_threads()


def in_order(work: Callable[[Piece], Result], pieces: Sequence[Piece]) -> Iterator[Result]:
    """`map(work, pieces)` on as many threads as torch is set to use, this one included."""
    threads = thread_count()
    for first in range(0, len(pieces), threads):
        others = [_helpers().submit(work, piece) for piece in pieces[first + 1 : first + threads]]
        yield work(pieces[first])
        for other in others:
            yield other.result()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """While our threads each call BLAS, its own would only fight them for the cores.

    Some libraries have a limit for each thread, and others one for the process, which must last
    until the last fit ends. Apple's Accelerate takes neither; `sanode doctor` says what to do.
    """
    global _running_fits
    try:
        with _blas_lock:
            _running_fits += 1
            if _running_fits == 1:
                _keeper().submit(lambda: _process_limit.enter_context(_limit())).result()
        with _limit():
            yield
    finally:
        with _blas_lock:
            _running_fits -= 1
            if _running_fits == 0:
                _keeper().submit(_process_limit.close).result()


def _limit() -> AbstractContextManager[object]:
    return _libraries(len(sys.modules)).limit(limits=1, user_api="blas")


@lru_cache(1)
def _libraries(modules: int) -> ThreadpoolController:
    """Looking for them is slow, and new ones come only with new `modules`."""
    return ThreadpoolController()
