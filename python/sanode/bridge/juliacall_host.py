"""The juliacall host: a script that answers requests by calling `Sanode.handle`.

    python juliacall_host.py FOLDER_WITH_SANODE {nothing|julia|julia-and-vern9} NETWORK_TIMEOUT

The second argument says what it may download.

It runs in a process of its own and imports neither torch nor sanode: juliacall can crash beside
torch, holds Ctrl-C until a call returns, and does not survive a fork.
"""

import os
import socket
import subprocess
import sys
from pathlib import Path
from typing import BinaryIO, Literal

Downloads = Literal["nothing", "julia", "julia-and-vern9"]

_GREETING = b"\nsanode wire 1\n"
NOT_SET_UP = 75
COMPILING = "Compiling sanode's Julia package, once"
# For both hosts. A current Julia compiles for minutes, and without a word.
IMPORT_SANODE = (
    'VERSION >= v"1.10" && Base.JLOptions().use_compiled_modules != 0 && '
    '!Base.isprecompiled(Base.identify_package("Sanode")) && '
    f'println(stderr, "{COMPILING}"); import Sanode'
)
_HANDLE = "Sanode.in_present_world((request, send) -> Sanode.handle(collect(UInt8, request), send))"
_ADD_VERNER = (
    'import Pkg; Pkg.add(name="OrdinaryDiffEqVerner", '
    'uuid="79d7bb75-1356-48c1-b8c0-6832512096c2", version="2"); import OrdinaryDiffEqVerner'
)
_FAULT_FILE = "fault.txt"
_FAULT_LINES = 8


def load_path(*folders: Path) -> dict[str, str]:
    """The user's own environments are left out, and `folders` override Julia's bundled packages."""
    return {"JULIA_LOAD_PATH": os.pathsep.join(["@", *map(str, folders), "@stdlib"])}


def _private_streams() -> tuple[BinaryIO, BinaryIO]:
    """Take the standard streams for the protocol.

    juliapkg and Julia both print on standard output, and Julia makes standard input non-blocking.
    """
    requests, output = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    with open(os.devnull) as nothing:
        os.dup2(nothing.fileno(), 0)
    os.dup2(2, 1)
    return requests, output


def _set_up(downloads: str) -> bool:
    """Whether juliacall can start without a download, which is first made if it is allowed."""
    if os.environ.get("PYTHON_JULIACALL_EXE"):
        return True  # juliacall then leaves juliapkg out
    import juliapkg

    if not juliapkg.resolve(dry_run=downloads == "nothing"):
        return False
    if downloads == "julia-and-vern9" and not juliapkg.offline(None):
        _install_verner(juliapkg.executable(), _verner_folder(juliapkg.project()))
    os.environ.update(verner_environment(juliapkg.project()))
    return True


def _verner_folder(project: str) -> Path:
    """Vern9 has its own environment: one failed package in juliapkg's leaves no Julia at all."""
    return Path(project, "sanode-verner")


def _install_verner(julia: str, folder: Path) -> None:
    fault = folder / _FAULT_FILE
    if (folder / "Project.toml").exists() and not fault.exists():
        return
    folder.mkdir(exist_ok=True)
    fault.write_text("It was interrupted.", encoding="utf-8")
    command = [julia, f"--project={folder}", "--startup-file=no", "--color=no", "-e", _ADD_VERNER]
    lines = []
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
        env=os.environ | load_path(),
    ) as run:
        for line in run.stdout or ():
            print(line, end="", file=sys.stderr)
            lines.append(line)
    if run.returncode == 0:
        fault.unlink()
    else:
        # The cause comes first, and a long stack trace after it.
        cause = next((k for k, line in enumerate(lines) if "ERROR" in line), -_FAULT_LINES)
        fault.write_text("Julia said:\n" + "".join(lines[cause:][:_FAULT_LINES]), encoding="utf-8")


def verner_environment(project: str) -> dict[str, str]:
    """The variables that let Julia find Vern9, or tell `reference_solver` why it cannot."""
    folder = _verner_folder(project)
    if (folder / _FAULT_FILE).exists():
        warning = (
            "Vern9 could not be installed, so the Taylor integrator is used. "
            "`python -m sanode.bridge` tries again. "
        )
        warning += (folder / _FAULT_FILE).read_text(encoding="utf-8")
        return load_path() | {"SANODE_VERNER_FAULT": warning}
    return load_path(folder)


def main(package_folder: str, downloads: str, network_timeout: str) -> int:
    requests, output = _private_streams()
    # juliapkg looks for juliapkg.json on sys.path, and its downloads have no time-out.
    if package_folder not in sys.path:
        sys.path.append(package_folder)
    socket.setdefaulttimeout(float(network_timeout))
    try:
        if not _set_up(downloads):
            return NOT_SET_UP
        from juliacall import Main

        Main.seval(IMPORT_SANODE)
        handle = Main.seval(_HANDLE)
    except Exception as error:
        # The text of a Julia error needs the live Julia, so it is made here.
        print(f"{type(error).__name__}: {error}", file=sys.stderr)
        return 1

    def send(message: bytes) -> None:
        content = bytes(message)
        output.write(len(content).to_bytes(8, "little") + content)
        output.flush()

    output.write(_GREETING)
    output.flush()
    while length := requests.read(8):
        send(handle(requests.read(int.from_bytes(length, "little")), send))
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
