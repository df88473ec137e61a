"""What `make` installs, seen by a stand-in for the environment's Python that installs nothing."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[2]
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has a choice of torch")

# It plays pip and, once pip has "installed" it, uv. A command fails if it holds a refused word.
FAKE_PYTHON = """#!/bin/sh
[ "$1" = -c ] && echo {version} && exit
echo "$*" >> {log}
for word in {refused}; do case " $* " in *" $word "*) exit 1;; esac; done
while [ $# -gt 0 ]; do
    [ "$1" = --target ] && mkdir "$2/bin" && cp "$0" "$2/bin/uv"
    shift
done
exit 0
"""


@pytest.fixture
def make(tmp_path):
    (tmp_path / ".venv/bin").mkdir(parents=True)
    shutil.copytree(CHECKOUT / "scripts", tmp_path / "scripts")
    for name in ("Makefile", "pyproject.toml"):
        shutil.copy(CHECKOUT / name, tmp_path)
    log = tmp_path / "log"
    log.touch()

    def run(target, version="3 11", refused="show"):
        for name in ("python", "sanode"):
            program = tmp_path / ".venv/bin" / name
            program.write_text(FAKE_PYTHON.format(version=version, log=log, refused=refused))
            program.chmod(0o755)
        log.write_text("")
        # Without MAKEFLAGS, it is no part of a `make test` that may be running.
        command = ["env", "-u", "MAKEFLAGS", "make", target, f"PYTHON={sys.executable}"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        return done, [line for line in log.read_text().splitlines() if "install" in line.split()]

    return run


def test_the_demo_installs_no_tools_shows_its_progress_and_does_so_once(make):
    done, (torch, package) = make("demo")
    assert done.returncode == 0
    assert "--no-index torch==" in torch
    assert package.endswith("--editable .") and "--quiet" not in package
    assert make("demo")[1] == []
    assert make("setup", refused="nothing")[1][0].endswith("--editable .[test,lint,docs]")


def test_without_a_local_wheel_the_cpu_build_is_fetched(make):
    done, installs = make("demo", refused="show --no-index")
    assert done.returncode == 0 and "gigabytes" not in done.stdout
    assert installs[-2].endswith("--torch-backend=cpu torch")


@pytest.mark.parametrize("refused", ["uv", "--torch-backend=cpu"])
def test_without_a_cpu_build_any_torch_will_do_and_its_size_is_announced(make, refused):
    done, installs = make("demo", refused=f"show --no-index {refused}")
    assert done.returncode == 0 and "gigabytes" in done.stdout
    assert installs[-1].endswith("--editable .")


def test_a_failed_installation_is_tried_again(make):
    assert make("demo", refused="--editable")[0].returncode != 0
    assert make("demo")[1][-1].endswith("--editable .")


def test_an_environment_of_too_old_a_python_is_named_and_not_used(make):
    done, installs = make("demo", version="3 9")
    assert done.returncode != 0 and installs == []
    assert ".venv was made by Python 3.9" in done.stderr and "Delete it" in done.stderr


def test_the_tests_fail_if_either_suite_does(make):
    for refused, status in (("nothing", 0), ("pytest", 2), ("scripts/test_julia.py", 2)):
        assert make("test", refused=refused)[0].returncode == status
