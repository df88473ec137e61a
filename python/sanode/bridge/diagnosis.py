"""What can be said about the Julia side of this installation."""

from dataclasses import asdict, dataclass
from typing import Any

from sanode.bridge import hosts, session
from sanode.errors import JuliaError
from sanode.progress import Progress, reporting
from sanode.text import Summarized, summary


@dataclass(frozen=True, repr=False)
class JuliaStatus(Summarized):
    """If Julia is not `available`, `problem` says why and what to do, and the rest is None."""

    available: bool
    package: str
    host: str | None = None
    program: str | None = None
    version: str | None = None
    solver: str | None = None
    problem: str | None = None

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __str__(self) -> str:
        if not self.available:
            lines = str(self.problem).splitlines()
            return summary("Julia is not available", [("", line) for line in lines])
        host = self.host if self.host == self.program else f"{self.host} {self.program}"
        rows = [("host", str(host)), ("solver", str(self.solver)), ("package", self.package)]
        return summary(f"Julia {self.version} is ready", rows)


def diagnose(*, download: bool = False, progress: Progress = False) -> JuliaStatus:
    """Start Julia and ask it about itself. With `download`, fetch one if there is none."""
    try:
        with reporting(progress) as report:
            process = session.set_up(report) if download else session.start(report, download=False)
            facts = session.call("describe", {"solver": ""}, report)
    except JuliaError as error:
        return JuliaStatus(False, str(hosts.julia_package()), problem=str(error))
    host = process.host
    return JuliaStatus(
        True, facts["package"], host.kind, host.program, facts["version"], facts["solver"]
    )
