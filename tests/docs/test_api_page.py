"""docs/api.md says what is public, so it must lose no name, and show none that is not."""

import re
from operator import attrgetter
from pathlib import Path

import sanode

PAGE = (Path(__file__).resolve().parents[2] / "docs/api.md").read_text(encoding="utf-8")
NAMESPACES = ("systems", "analysis", "plots", "paper")
# Those of release 0.1.
RELEASED_MEMBERS = {
    "Model": "predict replay save",
    "SANODE": "jacobian divergence lipschitz_bound barron_norm weights from_weights W A C B",
}
RELEASED_ATTRIBUTES = (
    "fields starts names time_name dim strategy report end period point rho data_cycle delay"
)


def test_the_page_shows_exactly_the_public_names():
    public = set(sanode.__all__) - {*NAMESPACES, "__version__"}
    public |= {f"{space}.{name}" for space in NAMESPACES for name in getattr(sanode, space).__all__}
    assert set(re.findall(r"^\.\. [\w:]+:: sanode\.([\w.]+)", PAGE, re.MULTILINE)) == public


def test_released_members_are_listed_and_listed_members_exist():
    listed = {
        name: set(re.findall(r"\w+", members))
        for name, members in re.findall(r"sanode\.([\w.]+)\S*\n +:members:([^:`.]+)", PAGE)
    }
    assert len(listed) == PAGE.count(":members:")
    for name, members in RELEASED_MEMBERS.items():
        assert set(members.split()) <= listed[name]
    for name, members in listed.items():
        kind = attrgetter(name)(sanode)
        assert members <= {*dir(kind), *kind.__annotations__}, name
    first_cells = "".join(re.findall(r"^\| (`[^|]+)", PAGE, re.MULTILINE))
    assert set(RELEASED_ATTRIBUTES.split()) <= set(re.findall(r"\w+", first_cells))
