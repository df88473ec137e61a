"""The failure that every integrator, in either language, reports in the same words."""

from sanode.errors import NumericalError


class Divergence(NumericalError):
    """A trajectory could not be continued past `time`."""

    def __init__(self, time: float) -> None:
        super().__init__(time)
        self.time = time

    def __str__(self) -> str:
        return (
            f"The trajectory diverges near t = {self.time:.10g}: it blows up, or leaves the region "
            "where the field is defined and smooth. Stop before that time, or start elsewhere."
        )
