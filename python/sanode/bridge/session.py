"""The one Julia of this Python process: started on first use, and kept for later calls."""

import atexit
import os
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from sanode.bridge import hosts, wire
from sanode.bridge.juliacall_host import COMPILING, NOT_SET_UP, Downloads
from sanode.bridge.process import WAIT_SLICE, JuliaProcess
from sanode.errors import JuliaError, JuliaUnavailableError, NumericalError, SanodeWarning
from sanode.progress import Reporter, reporting, silent
from sanode.systems.failures import Divergence

HOW_TO_GET_JULIA = (
    "With a network, `python -m sanode.bridge` downloads one. Without, install Julia 1.5 or newer "
    "and set SANODE_JULIA to its executable; it needs no Julia packages."
)


class _Session:
    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.in_use = False
        self.process: JuliaProcess | None = None
        # Why hosts that download nothing failed, so that they are not tried on every call.
        self.failures: dict[tuple[str, ...], str] = {}
        self.starter: threading.Thread | None = None
        self.starter_is_wanted = False


_session = _Session()
_inherited: list[_Session] = []
# A fork in the midst of a launch would keep open pipes that nobody knows of yet.
_launching = threading.Lock()


def call(operation: str, request: Mapping[str, Any], progress: Reporter = silent) -> wire.Message:
    """Run an operation in Julia, first starting it or even downloading it if need be.

    Calls from several threads take turns. Ctrl-C or a crash ends the Julia process, and the next
    call starts another. It never installs Vern9, which takes minutes and is of no use to a proof.
    """
    encoded = wire.encode({**request, "operation": operation})
    with _turn(progress) as session:
        reply = _exchange(_running(session, progress, "julia"), encoded, progress)
    if caveat := reply.pop("warning", ""):
        warnings.warn(caveat, SanodeWarning, stacklevel=2)
    if "error" not in reply:
        return reply
    if reply["error.kind"] == "divergence":
        raise Divergence(float(reply["error.time"]))
    if reply["error.kind"] == "numerical":
        raise NumericalError(reply["error"])
    raise JuliaError(f"Julia could not carry out {operation!r}: {reply['error']}")


def start(progress: Reporter = silent, *, download: bool) -> JuliaProcess:
    """The running Julia, started if need be. Raises `JuliaUnavailableError` if there is none."""
    with _turn(progress) as session:
        return _running(session, progress, "julia-and-vern9" if download else "nothing")


def start_in_background() -> None:
    """Return at once, and have a Julia that is installed get ready for proofs meanwhile.

    The next use of Julia waits for it. This downloads nothing and says nothing: that next use meets
    any failure for itself.
    """
    session = _session
    with _launching:
        if _starter(session) is None and not (session.process and session.process.alive):
            session.starter_is_wanted = True
            session.starter = threading.Thread(target=_warm_up, name="sanode-julia", daemon=True)
            session.starter.start()


def set_up(progress: Reporter = silent) -> JuliaProcess:
    """`start` with a download, which also adds Vern9 to a juliacall host that is without it."""
    with _turn(progress) as session:
        process = _running(session, progress, "julia-and-vern9")
        if process.host.kind != "juliacall" or process.host.downloads == "julia-and-vern9":
            return process
        request = wire.encode({"operation": "describe", "solver": ""})
        if "Vern9" in _exchange(process, request, progress).get("solver", ""):
            return process
        process.stop()
        return _launch(session, hosts.juliacall("julia-and-vern9"), progress)


def is_available(progress: Reporter = silent) -> bool:
    """Whether Julia runs or can start without a download. It warns if the chosen one is broken."""
    try:
        start(progress, download=False)
    except JuliaUnavailableError as error:
        if any(_session.failures.values()) and hosts.choice() != "none":
            warnings.warn(f"Going on without Julia. {error}", SanodeWarning, stacklevel=2)
        return False
    return True


def stop() -> None:
    """End Julia and forget failed starts. The next call starts afresh."""
    _end_starter()
    with _turn(silent) as session:
        session.failures.clear()
        _end_process()


def _warm_up() -> None:
    def heed_stop(label: str, fraction: float | None) -> None:
        if not _session.starter_is_wanted:
            raise InterruptedError

    with suppress(Exception), _turn(silent) as session:
        process = _running(session, heed_stop, "nothing")
        _exchange(process, wire.encode({"operation": "warm_up"}), heed_stop)


def _starter(session: _Session) -> threading.Thread | None:
    """The other thread, if any, that is still getting Julia ready."""
    thread = session.starter
    return thread if thread and thread.is_alive() and thread != threading.current_thread() else None


def _end_starter() -> None:
    _session.starter_is_wanted = False
    while starter := _starter(_session):
        _end_process()
        starter.join(WAIT_SLICE)


@contextmanager
def _turn(report: Reporter) -> Iterator[_Session]:
    session = _session
    while starter := _starter(session):
        report("Starting Julia", None)
        starter.join(WAIT_SLICE)
    with session.lock:
        if session.in_use:
            raise JuliaError("Julia is busy: a progress callback cannot itself use Julia.")
        session.in_use = True
        try:
            yield session
        finally:
            session.in_use = False


def _exchange(process: JuliaProcess, request: bytes, report: Reporter) -> wire.Message:
    try:
        return process.exchange(request, report)
    except BaseException:
        process.stop()
        raise


def _running(session: _Session, report: Reporter, downloads: Downloads) -> JuliaProcess:
    if session.process is not None and session.process.alive:
        return session.process
    _end_process()
    if downloads != "nothing":
        session.failures.clear()
    reasons = []
    for host in hosts.candidates(downloads):
        key = tuple(host.command)
        if key not in session.failures:
            try:
                return _launch(session, host, report)
            except JuliaError as error:
                is_absent = session.process is not None and session.process.status == NOT_SET_UP
                session.failures[key] = "" if is_absent else f"\n{host.program}: {error}"
        reasons.append(session.failures[key])
    if hosts.choice() == "none":
        raise JuliaUnavailableError("This needs Julia, but SANODE_JULIA is 'none'. Unset it.")
    opening = "Julia could not be started." if any(reasons) else "No Julia is installed."
    raise JuliaUnavailableError(f"{opening}{''.join(dict.fromkeys(reasons))}\n{HOW_TO_GET_JULIA}")


def _launch(session: _Session, host: hosts.Host, report: Reporter) -> JuliaProcess:
    with ExitStack() as bars:
        label = "Starting Julia"

        def show_long_wait(stage: str) -> None:
            """It takes minutes, so it shows even where the library is otherwise quiet."""
            nonlocal label, report
            label = stage
            report = bars.enter_context(reporting(True if report is silent else report))
            report(label, None)

        def show_line(line: str) -> None:
            if line == COMPILING:
                show_long_wait(line)
            else:
                report(f"{label}: {line[:60]}", None)

        if host.downloads != "nothing":
            show_long_wait("Setting up Julia, once")
        else:
            report(label, None)
        with _launching:
            process = session.process = JuliaProcess(host)
        try:
            process.await_greeting(show_line)
        except BaseException:
            process.stop()
            raise
    return process


def _end_process() -> None:
    if _session.process is not None:
        _session.process.stop()


def _after_fork() -> None:
    """The parent's Julia is not the child's to use or to end. The child starts its own."""
    global _session
    _launching.release()
    if _session.process is not None:
        _session.process.close_pipes()
    _inherited.append(_session)  # collecting it would warn of a running process
    _session = _Session()


atexit.register(_end_process)
atexit.register(_end_starter)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_launching.acquire, after_in_parent=_launching.release, after_in_child=_after_fork
    )
