"""What the user knows of a system, which every field that is tried must respect."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Knowledge:
    doses: bool = False
    """Whether the inputs are amounts that are given at once."""


NOTHING = Knowledge()
