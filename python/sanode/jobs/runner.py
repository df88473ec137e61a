"""Running the jobs that are not yet kept, and keeping each as it finishes."""

import os
import sys
import time
import traceback
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, Future, as_completed
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pickle import PicklingError

import cloudpickle
from threadpoolctl import threadpool_limits

from sanode.errors import InputError
from sanode.jobs.executors import CannotStart, Venue
from sanode.jobs.job import Job
from sanode.jobs.store import Finished, Packed, Store, pack
from sanode.progress import Reporter


@dataclass(frozen=True)
class Failed:
    message: str
    traceback: str


Outcome = Finished | Failed


class Runner(ExitStack):
    """A context that opens its executor when the first job needs it, and keeps it for the next."""

    def __init__(self, store: Store, venue: Venue, show: Reporter) -> None:
        super().__init__()
        self.store, self._venue, self._show = store, venue, show
        self.resumed: set[str] = set()
        """The keys of the jobs that an earlier run had finished."""
        self._outcomes: dict[str, Outcome] = {}
        self._executor: Executor | None = None

    def run(self, jobs: Sequence[Job], label: str) -> list[Outcome]:
        """Equal jobs run once. Results are read back from disk, so resuming cannot change them."""
        distinct = {job.key: job for job in jobs}
        waiting = [job for job in distinct.values() if not self._is_known(job)]
        waiting.sort(key=lambda job: -job.effort)
        calls = [_pickled(job) for job in waiting]
        futures: dict[Future[Packed | Failed], Job] = {}

        def show(done: int) -> None:
            done += len(distinct) - len(waiting)
            self._show(f"{label}: {done} of {len(distinct)} jobs", done / len(distinct))

        try:
            for job, call in zip(waiting, calls, strict=True):
                if self._executor is None:
                    self._executor = self.enter_context(self._venue.opened())
                futures[self._executor.submit(_perform, call, os.getpid())] = job
            if waiting:
                show(0)
            for done, future in enumerate(as_completed(futures), 1):
                self._keep(futures[future], _reply(future))
                show(done)
        finally:
            for future in futures:
                future.cancel()
        return [self._outcomes[job.key] for job in jobs]

    def run_here(self, job: Job) -> Finished:
        """Run and keep a job in this process. Its errors are raised."""
        if not self._is_known(job):
            began = time.thread_time()
            self._keep(job, pack(job.function(**job.settings), time.thread_time() - began))
        if isinstance(outcome := self._outcomes[job.key], Failed):
            raise InputError(f"{job}: {outcome.message}")
        return outcome

    def _is_known(self, job: Job) -> bool:
        if job.key not in self._outcomes and (kept := self.store.read(job)):
            self._outcomes[job.key] = kept
            self.resumed.add(job.key)
        return job.key in self._outcomes

    def _keep(self, job: Job, reply: Packed | Failed) -> None:
        if isinstance(reply, Failed):
            self._outcomes[job.key] = reply
            return
        self.store.write(job, reply)
        unreadable = Failed("Its result was written, but cannot be read back.", "")
        self._outcomes[job.key] = self.store.read(job) or unreadable


def _pickled(job: Job) -> bytes:
    """By cloudpickle, which can send the functions of a notebook or a main script."""
    try:
        return cloudpickle.dumps((job.function, dict(job.settings)))
    except (PicklingError, TypeError) as error:
        raise InputError(
            f"{job} cannot be sent to a worker: {error}. Create that object inside the function."
        ) from error


def _reply(future: Future[Packed | Failed]) -> Packed | Failed:
    try:
        return future.result()
    except CannotStart:
        raise
    except Exception as error:
        return _failed(error)


def _perform(call: bytes, sender: int) -> Packed | Failed:
    """Runs on the worker. An error returns as text, since not every exception can be pickled."""
    try:
        function, settings = cloudpickle.loads(call)
        with ExitStack() as limits:
            if os.getpid() != sender:
                limits.enter_context(_one_thread())
            began = time.thread_time()
            return pack(function(**settings), time.thread_time() - began)
    except (Exception, SystemExit) as error:
        return _failed(error)


def _failed(error: BaseException) -> Failed:
    return Failed(f"{type(error).__name__}: {error}", "".join(traceback.format_exception(error)))


@contextmanager
def _one_thread() -> Iterator[None]:
    """The executor already runs a job on every core."""
    with ExitStack() as restore:
        if (torch := sys.modules.get("torch")) is not None:
            restore.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        restore.enter_context(threadpool_limits(1))
        yield
