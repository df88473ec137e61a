"""Where jobs run: in local processes, on a Dask cluster, or on the caller's own executor."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from sanode import checks
from sanode.errors import InputError

_SECONDS_TO_CONNECT = 10
_MOST_WORKERS = 1024


class CannotStart(InputError):
    """No worker starts, so no job is to blame."""


@dataclass(frozen=True)
class Venue:
    """The `scheduler`, `workers` and `executor` arguments of a sweep or a fit."""

    scheduler: str | None
    workers: int | None
    executor: Executor | None

    def __post_init__(self) -> None:
        given = [name for name, value in vars(self).items() if value is not None]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} each say where jobs run. Give only one.")
        if self.workers is not None:
            checks.whole_number("workers", self.workers, most=_MOST_WORKERS)
        # Given no address, Dask would start a cluster of its own.
        if "scheduler" in given and not (
            isinstance(self.scheduler, str) and self.scheduler.strip()
        ):
            raise InputError(
                f"scheduler must be an address such as 'tcp://127.0.0.1:8786', not "
                f"{self.scheduler!r}. For a Dask client, give executor=client.get_executor()."
            )
        if self.executor is not None and not isinstance(self.executor, Executor):
            raise InputError(
                f"executor must be a concurrent.futures.Executor, not "
                f"{type(self.executor).__name__}. For a Dask client, give client.get_executor()."
            )

    @contextmanager
    def opened(self, threads: int | None = None) -> Iterator[Executor]:
        """The executor. Leaving ends the jobs that still run, unless it is the caller's own.

        With a usual number of `threads`, local workers are threads, which start at once.
        """
        if self.executor is not None:
            yield self.executor
        elif self.scheduler is not None:
            with _dask_client(self.scheduler) as client:
                yield client.get_executor(pure=False)
        elif threads is not None:
            with ThreadPoolExecutor(self.workers or threads, "sanode-search") as pool:
                yield pool
        else:
            with LocalProcesses(self.workers or _usable_cores()) as processes:
                yield processes


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _dask_client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A scheduler needs Dask. Install it with: pip install 'sanode[dask]'"
        ) from None
    try:
        return Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address!r}: {error}. Give the address that "
            "`dask scheduler` prints, or leave it out to run on this machine."
        ) from None


class LocalProcesses(Executor):
    """Worker processes that start on demand, and end with this one however it ends.

    Each is a pool of its own: in a shared pool, one that crashes would fail every waiting job.
    """

    def __init__(self, workers: int) -> None:
        self._threads = ThreadPoolExecutor(workers, thread_name_prefix="sanode-sweep")
        self._own = threading.local()
        self._pools: list[ProcessPoolExecutor] = []
        self._context = multiprocessing.get_context("spawn")
        self._lifeline, self._held_end = self._context.Pipe(duplex=False)

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return self._threads.submit(self._call, fn, args, kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Jobs that have not finished are ended."""
        self._threads.shutdown(wait=False, cancel_futures=True)
        self._held_end.close()
        self._threads.shutdown()
        for pool in self._pools:
            pool.shutdown()
        self._lifeline.close()

    def _call(self, fn: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        if getattr(self._own, "pool", None) is None:
            self._own.pool = self._started_pool()
        try:
            return self._own.pool.submit(fn, *args, **kwargs).result()
        except BrokenProcessPool:
            self._own.pool = None
            raise ChildProcessError("Its process died. It may have run out of memory.") from None

    def _started_pool(self) -> ProcessPoolExecutor:
        pool = ProcessPoolExecutor(1, self._context, _prepare_worker, (self._lifeline,))
        self._pools.append(pool)
        try:
            pool.submit(os.getpid).result()
        except (RuntimeError, OSError) as error:
            raise CannotStart(
                "The worker processes do not start. Each one imports the main script, so keep the "
                'script in a file, with the sweep under `if __name__ == "__main__":`.'
            ) from error
        return pool


def _prepare_worker(lifeline: Any) -> None:
    # A terminal sends Ctrl-C to every process. The parent answers it, by cutting the lifeline.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for library in ("OMP", "MKL", "OPENBLAS"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    os.environ["VECLIB_MAXIMUM_THREADS"] = "1"  # threadpoolctl cannot reach Apple's Accelerate
    threading.Thread(target=_exit_when_cut, args=(lifeline,), daemon=True).start()


def _exit_when_cut(lifeline: Any) -> None:
    with suppress(EOFError, OSError):
        lifeline.recv()
    os._exit(1)
