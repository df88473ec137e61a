"""Which Julia `make` takes, seen with stand-ins for Python, micromamba and Debian's installer."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPTS = Path(__file__).resolve().parents[2] / "scripts"
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="runs shell scripts")

# As `python -m sanode.bridge`, it takes the Julia beside it.
PYTHON = 'exec "$(dirname "$0")/julia" serve'
DEBIAN = (
    'rm -f "$1/bin/julia"; echo "echo Debian is ready" > "$1/bin/julia"; chmod +x "$1/bin/julia"'
)
MICROMAMBA = """
while [ "$1" != --prefix ]; do shift; done
mkdir -p "$2/bin"; echo '{julia}' > "$2/bin/julia"; chmod +x "$2/bin/julia"; exit {status}
"""


def write_program(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


@pytest.fixture
def set_up(tmp_path):
    shutil.copytree(SCRIPTS, tmp_path / "scripts")
    write_program(tmp_path / "venv/bin/python", PYTHON)
    (tmp_path / "path").mkdir()
    for tool in ("bash", "dirname", "realpath", "rm", "mkdir", "ln", "chmod"):
        (tmp_path / "path" / tool).symlink_to(shutil.which(tool))

    def run(micromamba, debian=DEBIAN):
        write_program(tmp_path / "scripts/install-debian-julia.sh", debian)
        if micromamba:
            write_program(tmp_path / "path/micromamba", MICROMAMBA.format(**micromamba))
        command, path = ["scripts/set-up-julia.sh", "venv"], {"PATH": str(tmp_path / "path")}
        return subprocess.run(
            command, cwd=tmp_path, env=path, capture_output=True, text=True, check=True
        )

    return run


def test_conda_forge_comes_before_debian_and_is_installed_once(set_up):
    assert set_up({"julia": "echo conda is ready", "status": 0}).stdout == "conda is ready\n"
    assert set_up({"julia": "echo another", "status": 0}).stdout == "conda is ready\n"


@pytest.mark.parametrize(
    ("micromamba", "cause"),
    [
        (None, "micromamba is not on PATH"),
        ({"julia": "echo half installed", "status": 1}, "could not install"),
        ({"julia": "exit 132", "status": 0}, "does not run"),
        ({"julia": '[ "$1" != serve ]', "status": 0}, "does not work"),
    ],
)
def test_debian_is_taken_where_conda_forge_fails(set_up, micromamba, cause):
    done = set_up(micromamba)
    assert done.stdout == "Debian is ready\n" and cause in done.stderr


def test_without_any_julia_the_set_up_goes_on(set_up):
    assert "Going on without Julia" in set_up(None, debian="exit 1").stderr
