"""The outcome of `reproduce`, as text, JSON and Markdown."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sanode.text import Summarized, printable, summary

_QUICK = (
    "A quick run trains far less than the paper's protocol: it checks the code, not the findings."
)
_FAILURES_SHOWN = 10


@dataclass(frozen=True)
class Table:
    """One experiment's figures beside the paper's. The paper's is empty where it gives none."""

    name: str
    rows: tuple[tuple[str, str, str], ...]
    claims: tuple[tuple[str, bool], ...]
    quick: bool

    def to_dict(self) -> dict[str, Any]:
        return {
            "table": [
                dict(zip(("quantity", "paper", "ours"), row, strict=True)) for row in self.rows
            ],
            "findings": [{"finding": text, "reproduced": holds} for text, holds in self.claims],
        }

    def markdown(self) -> str:
        figures = [("Quantity", "Paper", "Ours"), ("---",) * 3, *self.rows]
        verdicts = [(text, "yes" if holds else "**no**") for text, holds in self.claims]
        findings = [("Finding", "Reproduced"), ("---",) * 2, *verdicts]
        tables = [
            "\n".join(f"| {' | '.join(row)} |" for row in rows)
            for rows in ((figures, findings) if verdicts else (figures,))
        ]
        return "\n\n".join([f"# {self.name}", *[_QUICK] * self.quick, *tables]) + "\n"

    def __str__(self) -> str:
        rows = [("", "paper", "ours"), *self.rows]
        width = max(len(paper) for _, paper, _ in rows)
        figures = [(quantity, f"{paper:<{width}}  {ours}") for quantity, paper, ours in rows]
        verdicts = [("reproduced" if ok else "NOT reproduced", text) for text, ok in self.claims]
        return summary(f"{self.name} (measured)", figures) + "\n" + summary("", verdicts)


@dataclass(frozen=True, repr=False)
class Reproduction(Summarized):
    tables: tuple[Table, ...]
    failures: tuple[str, ...]
    """Jobs that failed. A finding that does not reproduce is a result, and not among these."""
    files: tuple[Path, ...]
    quick: bool
    jobs: int
    resumed: int
    """How many of the jobs an earlier run had finished."""
    cpu_seconds: float
    """What the jobs cost, those of earlier runs included."""

    @property
    def success(self) -> bool:
        return not self.failures

    def to_dict(self) -> dict[str, Any]:
        return {
            "status": "measured",
            "success": self.success,
            "quick": self.quick,
            "experiments": {table.name: table.to_dict() for table in self.tables},
            "failures": list(self.failures),
            "files": list(map(str, self.files)),
            "jobs": self.jobs,
            "resumed": self.resumed,
            "cpu_seconds": self.cpu_seconds,
        }

    def __str__(self) -> str:
        verdicts = [holds for table in self.tables for _, holds in table.claims]
        lines = [
            *[f"{sum(verdicts)} of {len(verdicts)} findings reproduced."] * bool(verdicts),
            *[_QUICK] * self.quick,
            f"{self.jobs} jobs, {self.resumed} of them finished earlier, "
            f"{self.cpu_seconds / 60:.1f} CPU minutes in all.",
            *(printable(f"FAILED: {text}") for text in self.failures[:_FAILURES_SHOWN]),
        ]
        if self.failures:
            lines.append(f"Failures: {len(self.failures)}. Run it again to retry those jobs alone.")
        return "\n\n".join([*map(str, self.tables), "\n".join(lines)])
