"""`sanode doctor`."""

import platform
import sys
from typing import Annotated

import typer

from sanode._version import __version__
from sanode.cli.terminal import Result, Status
from sanode.text import summary

_PACKAGES = ("torch", "numpy", "scipy", "numba", "matplotlib", "juliacall", "distributed")
_UNLIMITED_BLAS = (
    "none that sanode can hold to one thread, so fits may be slower and not repeat to the last "
    "bit. For Apple's Accelerate, set VECLIB_MAXIMUM_THREADS=1 before Python starts"
)


def doctor(
    context: typer.Context,
    download: Annotated[
        bool, typer.Option("--download", help="Download a Julia if there is none.")
    ] = False,
) -> Result:
    """Check the installation, and start Julia once."""
    from sanode.bridge.diagnosis import diagnose

    packages = {name: _installed_version(name) for name in _PACKAGES}
    blas = _limitable_blas()
    rows = [
        ("Python", f"{platform.python_version()}, {sys.executable}"),
        ("platform", platform.platform()),
        *((name, version or "not installed") for name, version in packages.items()),
        ("BLAS", ", ".join(blas) or _UNLIMITED_BLAS),
    ]
    context.obj.say(summary(f"sanode {__version__}", rows))
    julia = diagnose(download=download, progress=context.obj.progress)
    document = {
        "version": __version__,
        "python": platform.python_version(),
        "platform": platform.platform(),
        "packages": packages,
        "blas": blas,
        "julia": julia.to_dict(),
    }
    if julia.available:
        return Result(str(julia), document)
    comfort = "Only proofs need Julia. Everything else works without it, on SciPy."
    return Result(f"{julia}\n\n{comfort}", document, Status.NO_JULIA)


def _limitable_blas() -> list[str]:
    import scipy.linalg  # noqa: F401  (it loads NumPy's library and SciPy's)
    from threadpoolctl import threadpool_info

    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    return sorted({f"{pool['internal_api']} {pool['version']}" for pool in pools})


def _installed_version(package: str) -> str | None:
    from importlib import metadata

    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None
