"""The ways to start Julia, in the order in which they are tried."""

import json
import os
import shutil
import sys
from dataclasses import dataclass, field
from pathlib import Path

from sanode.bridge.juliacall_host import IMPORT_SANODE, Downloads, load_path
from sanode.checks import positive
from sanode.errors import InputError

_PYTHON_PACKAGE = Path(__file__).resolve().parent.parent
_START_SECONDS = 300.0
_SET_UP_SECONDS = 1800.0
_NETWORK_SECONDS = 20.0
_REFUSE_OLD = 'VERSION < v"1.5" && error("Julia 1.5 or newer is needed")'
_SERVE = f"{_REFUSE_OLD}; {IMPORT_SANODE}; Sanode.serve()"


@dataclass(frozen=True)
class Host:
    """A command that speaks the wire protocol on its standard streams."""

    kind: str  # "executable" or "juliacall"
    program: str
    command: list[str]
    seconds_to_start: float  # the longest silence that is allowed before it is ready
    seconds_to_compile: float  # the same, once it says that it compiles
    environment: dict[str, str] = field(default_factory=dict)
    downloads: Downloads = "nothing"


def julia_package() -> Path:
    """The Julia package's folder. A checkout and a wheel differ, and juliapkg.json says where."""
    declared = json.loads((_PYTHON_PACKAGE / "juliapkg.json").read_text(encoding="utf-8"))
    return (_PYTHON_PACKAGE / declared["packages"]["Sanode"]["path"]).resolve()


def choice() -> str:
    """What SANODE_JULIA asks for: an executable, "juliacall", "none", or "" for any."""
    return os.environ.get("SANODE_JULIA", "").strip()


def candidates(downloads: Downloads) -> list[Host]:
    """Only the last can download."""
    chosen = choice()
    if chosen == "none":
        return []
    if chosen not in ("", "juliacall"):
        return _executables(os.path.expanduser(chosen))
    hosts = [juliacall("nothing")]
    if not chosen:
        beside = shutil.which("julia", path=os.path.dirname(sys.executable))
        on_path = shutil.which("julia")
        if beside:
            hosts = _executables(beside) + hosts
        if on_path and on_path != beside:
            hosts += _executables(on_path)
    return hosts if downloads == "nothing" else [*hosts, juliacall(downloads)]


def _executables(program: str) -> list[Host]:
    """A read-only depot may hold the compiled package. If not, that start fails at once."""
    usual = _executable(program)
    return [usual] if _can_cache() else [usual, _executable(program, "--compiled-modules=no")]


def _executable(program: str, *extra: str) -> Host:
    options = [f"--project={julia_package()}", "--startup-file=no", "--history-file=no", *extra]
    return Host(
        "executable",
        program,
        [program, *options, "--color=no", "-e", _SERVE],
        _seconds(_START_SECONDS),
        _seconds(_SET_UP_SECONDS),
        load_path(),
    )


def juliacall(downloads: Downloads) -> Host:
    seconds = _seconds(_START_SECONDS if downloads == "nothing" else _SET_UP_SECONDS)
    script = str(Path(__file__).with_name("juliacall_host.py"))
    arguments = [str(_PYTHON_PACKAGE.parent), downloads, str(min(_NETWORK_SECONDS, seconds))]
    return Host(
        "juliacall",
        "juliacall",
        # -P keeps this folder's modules from hiding others of the same name.
        [sys.executable, "-P", "-u", script, *arguments],
        seconds,
        _seconds(_SET_UP_SECONDS),
        # Ctrl-C never reaches that process, and Julia's threads need its own signal handlers.
        {"PYTHON_JULIACALL_HANDLE_SIGNALS": "yes", "PYTHON_JULIACALL_STARTUP_FILE": "no"},
        downloads,
    )


def _can_cache() -> bool:
    """Whether Julia can write compiled code to its depot. On a cluster it often cannot."""
    first = os.environ.get("JULIA_DEPOT_PATH", "").split(os.pathsep)[0]
    depot = Path(os.path.expanduser(first or "~/.julia")).absolute() / "compiled"
    existing = next(folder for folder in (depot, *depot.parents) if os.path.exists(folder))
    return existing.is_dir() and os.access(existing, os.W_OK)


def _seconds(default: float) -> float:
    given = os.environ.get("SANODE_JULIA_TIMEOUT", "")
    try:
        return positive("SANODE_JULIA_TIMEOUT", float(given or default))
    except ValueError:
        raise InputError(
            f"SANODE_JULIA_TIMEOUT must be a number of seconds above 0, not {given!r}."
        ) from None
