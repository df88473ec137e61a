"""Which of the paper's guarantees applies to a model: the summary and its parts."""

from dataclasses import dataclass
from typing import Any

from sanode.encoding import to_plain
from sanode.text import Summarized, summary

MEASURED, FAILED, NOT_EVALUATED = "measured", "failed", "not evaluated"


@dataclass(frozen=True)
class Hypothesis:
    claim: str
    status: str
    """"measured" if it was seen to hold, "failed", or "not evaluated"."""
    evidence: str

    @classmethod
    def checked(cls, claim: str, holds: bool, evidence: str) -> "Hypothesis":
        return cls(claim, MEASURED if holds else FAILED, evidence)


@dataclass(frozen=True)
class Guarantee:
    name: str
    statement: str
    hypotheses: tuple[Hypothesis, ...]

    @property
    def applies(self) -> bool:
        """No hypothesis failed. Those that were not evaluated are still assumed."""
        return all(hypothesis.status != FAILED for hypothesis in self.hypotheses)


@dataclass(frozen=True, repr=False)
class Guarantees(Summarized):
    """The paper's guarantees for this kind of model, the main one first."""

    kind: str
    candidates: tuple[Guarantee, ...]
    warnings: tuple[str, ...]

    @property
    def applicable(self) -> tuple[str, ...]:
        """The names of the guarantees of which no hypothesis failed."""
        return tuple(guarantee.name for guarantee in self.candidates if guarantee.applies)

    def to_dict(self) -> dict[str, Any]:
        return {"status": "measured", "applicable": list(self.applicable), **to_plain(self)}

    def __str__(self) -> str:
        rows = [("applicable", ", ".join(self.applicable) or "none")]
        rows += [("warning", text) for text in self.warnings]
        parts = [summary(f"Guarantees for {self.kind} (measured, not proved)", rows)]
        for guarantee in self.candidates:
            assumed = any(h.status == NOT_EVALUATED for h in guarantee.hypotheses)
            verdict = "applies" + ", if what was not evaluated holds" * assumed
            title = f"The {guarantee.name} {verdict if guarantee.applies else 'does not apply'}"
            rows = [(h.status, f"{h.claim}: {h.evidence}") for h in guarantee.hypotheses]
            parts.append(summary(title, [("states", guarantee.statement), *rows]))
        return "\n\n".join(parts)
