"""Build the sdist and, from it, the wheel; then use the wheel away from the checkout."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parent.parent


def build_and_install(scratch: Path) -> Path:
    """The dependencies stay those of this environment, which spares installing torch again."""
    quietly = {"check": True, "stdout": subprocess.DEVNULL}
    subprocess.run([sys.executable, "-m", "build", "--outdir", scratch, CHECKOUT], **quietly)
    (wheel,) = scratch.glob("*.whl")
    site = scratch / "site"
    install = ["install", "--disable-pip-version-check", "--no-deps", "--target", site, wheel]
    subprocess.run([sys.executable, "-m", "pip", *install], **quietly)
    return site


def use_installed(site: Path) -> None:
    import juliapkg.deps

    import sanode
    from sanode.bridge.diagnosis import diagnose

    package = site / "sanode"
    assert Path(sanode.__file__).parent == package, sanode.__file__
    for name in ("py.typed", "julia/Project.toml", "julia/ext/SanodeVernerExt.jl"):
        assert (package / name).is_file(), f"the wheel lacks {name}"
    paths = {spec.name: spec.path for spec in juliapkg.deps.find_requirements()[1]}
    assert Path(paths["Sanode"]) == package / "julia", paths

    before = set(package.rglob("*"))
    status = diagnose()
    assert status.available and Path(status.package) == package / "julia", status
    orbit = sanode.find_orbit(sanode.systems.van_der_pol(mu=1), backend="julia")
    assert abs(orbit.period - 6.66328685932313) < 1e-11, orbit
    assert set(package.rglob("*")) == before, "Julia wrote inside the installed package"
    print(f"The wheel works, on {orbit.solver}.")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder).resolve()
        site = build_and_install(scratch)
        settings = {"PYTHONPATH": str(site), "JULIA_DEPOT_PATH": str(scratch / "depot")}
        command = [sys.executable, "-B", Path(__file__).resolve(), site]
        subprocess.run(command, cwd=scratch, env=os.environ | settings, check=True)


if __name__ == "__main__":
    use_installed(Path(sys.argv[1])) if sys.argv[1:] else main()
