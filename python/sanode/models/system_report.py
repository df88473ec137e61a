"""What a fit of the user's own equations found."""

from dataclasses import dataclass

import numpy as np

from sanode.checks import Array
from sanode.data.phrases import counted, listed
from sanode.forecasting.score import by_column
from sanode.models.reports import FieldReport
from sanode.text import Row

_RUNS_SHOWN, _PAIRS_SHOWN = 12, 6
_STRONG = 0.9
_NOISE = {
    "column": "standard deviation",
    "equal": "one standard deviation for all columns:",
    "relative": "relative standard deviation",
}


@dataclass(frozen=True)
class Estimated:
    """One value and its standard error, or one for each run."""

    values: Array
    errors: Array
    per_run: bool

    def text(self, most: int) -> str:
        pairs = [
            f"{value:.5g} ± {error:.3g}"
            for value, error in zip(self.values, self.errors, strict=True)
        ]
        return pairs[0] if len(pairs) == 1 else f"by run: {listed(pairs, most)}"


@dataclass(frozen=True, repr=False, kw_only=True)
class SystemReport(FieldReport):
    """Its errors are those of the fitted solution, which begins at the given or estimated start."""

    equations: dict[str, str]
    """As they were written."""
    states: tuple[str, ...]
    """The model's: the system's, then the constants of each run."""
    constants: dict[str, Estimated]
    estimated_starts: dict[str, Estimated]
    terms: dict[str, str]
    """What was learned for each unknown term."""
    unknowns: tuple[str, ...]
    """The rows and the columns of `correlations`."""
    correlation_rows: tuple[Array, ...]
    noise: str
    noise_sizes: dict[str, float]
    log_likelihood: float
    sum_of_squares: float
    measurements: int
    starts: int
    starts_at_best: int
    alternatives: tuple[dict[str, float], ...]
    """Other values of the constants that fit as well."""
    segments: int = 1
    """The most that a run was fitted in. There are several if one solution cannot follow it."""

    @property
    def correlations(self) -> Array:
        return np.reshape(self.correlation_rows, (len(self.unknowns),) * 2)

    @property
    def parameters(self) -> dict[str, float | Array]:
        return {name: _plain(one.values, one.per_run) for name, one in self.constants.items()}

    @property
    def standard_errors(self) -> dict[str, float | Array]:
        return {name: _plain(one.errors, one.per_run) for name, one in self.constants.items()}

    def is_consistent(self, dim: int) -> bool:
        found, count = (
            [*self.constants.values(), *self.estimated_starts.values()],
            len(self.unknowns),
        )
        return (
            len(self.equations) <= len(self.states) == dim
            and all(len(one.values) == len(one.errors) > 0 for one in found)
            and [len(row) for row in self.correlation_rows] == [count] * count
            and self.noise in _NOISE
            and bool(self.noise_sizes)
        )

    def whole_states(self, given: Array, columns: int) -> Array:
        """The system's own states, completed by each constant's median over the runs."""
        own = len(self.equations)
        if given.shape[-1] != own or own == columns:
            return given
        rest = [self.constants.get(name) for name in self.states[own:]]
        usual = [np.median(one.values) if one else 0.0 for one in rest]
        return np.concatenate([given, np.broadcast_to(usual, (*given.shape[:-1], len(rest)))], -1)

    def findings(self, runs_shown: int = _RUNS_SHOWN) -> list[Row]:
        """The equations, and what was learned of them."""
        lines = [f"{name}' = {text}" for name, text in self.equations.items()]
        rows = [("" if k else "equations", line) for k, line in enumerate(lines)]
        rows += [(name, f"= {text}") for name, text in self.terms.items()]
        rows += [(name, f"= {one.text(runs_shown)}") for name, one in self.constants.items()]
        fit = f"log-likelihood {self.log_likelihood:.6g}, sum of squares {self.sum_of_squares:.6g}"
        reached = f"; reached by {self.starts_at_best} of {counted(self.starts, 'start')}"
        # No two networks are alike, so their starts are not counted.
        return [*rows, ("fit", fit + reached * (not self.terms))]

    def description(self) -> list[Row]:
        rows = self.findings()
        rows += [
            (f"start of {name}", f"= {one.text(_RUNS_SHOWN)}")
            for name, one in self.estimated_starts.items()
        ]
        sizes = by_column(self.noise_sizes)
        if self.noise == "equal":
            sizes = f"{next(iter(self.noise_sizes.values())):.3g}"
        rows.append(("noise", f"{_NOISE[self.noise]} {sizes}; {self.measurements} measurements"))
        matrix, names = np.triu(self.correlations, 1), self.unknowns
        strong = sorted(np.argwhere(np.abs(matrix) > _STRONG), key=lambda at: -abs(matrix[*at]))
        pairs = [f"{names[i]} with {names[j]} {matrix[i, j]:.3f}" for i, j in strong]
        rows.append(("correlations", listed(pairs, _PAIRS_SHOWN) or f"none beyond ±{_STRONG}"))
        return rows + super().description()[1:]


def _plain(values: Array, per_run: bool) -> float | Array:
    return values.copy() if per_run else float(values[0])
