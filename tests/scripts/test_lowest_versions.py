"""The constraints for a run at the lowest versions."""

import subprocess
import sys
import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.version import Version

CHECKOUT = Path(__file__).resolve().parents[2]


def test_every_dependency_and_extra_is_pinned_at_a_bound_that_it_declares():
    printed = subprocess.check_output([sys.executable, CHECKOUT / "scripts/lowest_versions.py"])
    pins = dict(line.split("==") for line in printed.decode().split())
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    for_users = extras.keys() - {"benchmarks", "test", "lint", "docs", "dev"}
    texts = [*project["dependencies"], *(text for name in for_users for text in extras[name])]
    declared = list(map(Requirement, texts))
    for needed in declared:
        if needed.marker is None or needed.marker.evaluate():
            assert Version(pins[needed.name]) in needed.specifier
            assert any(
                f">={pins[needed.name]}" in str(other)
                for other in declared
                if other.name == needed.name
            )
