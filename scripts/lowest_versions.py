"""Print pip constraints that hold each dependency at the lowest version that sanode declares."""

import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.version import Version

PYPROJECT = Path(__file__).resolve().parent.parent / "pyproject.toml"
# matplotlib 3.8 calls names that a later pyparsing warns of, and the plots' tests allow no warning.
OF_THEIR_TIME = {"pyparsing": Version("3.1.1")}


def lowest_versions() -> dict[str, Version]:
    project = tomllib.loads(PYPROJECT.read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    # The extras that the tests install are the ones for users.
    for_users = sorted(Requirement(extras["test"][0]).extras)
    declared = [*project["dependencies"], *(each for name in for_users for each in extras[name])]
    lowest: dict[str, Version] = {}
    for requirement in map(Requirement, declared):
        if requirement.marker is None or requirement.marker.evaluate():
            bounds = [Version(b.version) for b in requirement.specifier if b.operator == ">="]
            lowest[requirement.name] = max([*bounds, lowest.get(requirement.name, Version("0"))])
    return lowest


if __name__ == "__main__":
    for name, version in (lowest_versions() | OF_THEIR_TIME).items():
        print(f"{name}=={version}")
