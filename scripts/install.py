"""Make the virtual environment VENV, and install sanode there if a REQUIREMENT is given.

    python install.py VENV [REQUIREMENT]

It must run on a Python that is too old for sanode, in order to say so.
"""

import os
import subprocess
import sys
import tempfile

LEAST_PYTHON = (3, 11)
# The release that the checks are run on. Their machines keep its CPU build among pip's own wheels.
CHECKED_TORCH = "torch==2.13.0"


def version_of(python: str) -> "tuple[int, ...] | None":
    script = "import sys; print('%d %d' % sys.version_info[:2])"
    try:
        return tuple(map(int, subprocess.check_output([python, "-c", script]).split()))
    except (OSError, ValueError, subprocess.CalledProcessError):
        return None


def dotted(version: "tuple[int, ...]") -> str:
    return ".".join(map(str, version))


def succeeds(*command: str, quietly: bool = False) -> bool:
    output = subprocess.DEVNULL if quietly else None
    return subprocess.call(command, stdout=output, stderr=output) == 0


def make_environment(venv: str, python: str) -> None:
    needs = f"sanode needs Python {dotted(LEAST_PYTHON)} or newer"
    cure = "name one, as in `make demo PYTHON=python3.12`"
    if not os.path.exists(venv):
        if sys.version_info < LEAST_PYTHON:
            sys.exit(
                f"{sys.executable} is Python {dotted(sys.version_info[:2])}, and {needs}: {cure}."
            )
        print(f"Making {venv}", flush=True)
        if not succeeds(sys.executable, "-m", "venv", venv):
            sys.exit(f"{venv} could not be made, for the reason above. Mend that, and delete it.")
    version = version_of(python)
    if version is None:
        sys.exit(f"{python} does not run. Delete {venv}, and it will be made anew.")
    if version < LEAST_PYTHON:
        sys.exit(
            f"{venv} was made by Python {dotted(version)}, and {needs}. Delete it, and {cure}."
        )


def install_small_torch(python: str) -> None:
    """On Linux, pip's own choice brings gigabytes of CUDA, which sanode does not need."""
    pip = (python, "-m", "pip", "install", "--disable-pip-version-check", "--no-deps")
    if succeeds(python, "-m", "pip", "show", "torch", quietly=True):
        return
    print("Installing torch's small build for CPUs", flush=True)
    if succeeds(*pip, "--no-index", CHECKED_TORCH, quietly=True):
        return
    # uv knows where PyTorch publishes its CPU builds. It is needed only for that.
    with tempfile.TemporaryDirectory() as folder:
        uv = (os.path.join(folder, "bin", "uv"), "pip", "install", "--python", python, "--no-deps")
        if succeeds(*pip, "--target", folder, "uv") and succeeds(
            *uv, "--torch-backend=cpu", "torch"
        ):
            return
    print("There is none to be had. pip will take the usual build, of a few gigabytes.", flush=True)


def main(venv: str, requirement: str = "") -> None:
    python = os.path.join(venv, "bin", "python")
    make_environment(venv, python)
    if not requirement:
        return
    if sys.platform == "linux":
        install_small_torch(python)
    pip = (python, "-m", "pip", "install", "--disable-pip-version-check")
    if not succeeds(*pip, "--editable", requirement):
        sys.exit(f"sanode could not be installed into {venv}, for the reason above.")


if __name__ == "__main__":
    main(*sys.argv[1:])
