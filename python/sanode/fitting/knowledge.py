"""What the user knows of a system, which every field that is tried must respect."""

from dataclasses import dataclass

from sanode.data.domain import UNCONSTRAINED, Domain


@dataclass(frozen=True)
class Knowledge:
    doses: bool = False
    """Whether the inputs are amounts that are given at once."""
    domain: Domain = UNCONSTRAINED
    positive_inputs: tuple[int, ...] = ()
    """Those that may feed a positive column, since they are never negative in the data."""
    notes: tuple[str, ...] = ()

    @property
    def constrains(self) -> bool:
        """Whether only the terms that keep to the domain will do."""
        return self.domain != UNCONSTRAINED


NOTHING = Knowledge()
