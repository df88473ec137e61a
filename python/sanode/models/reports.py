"""What a fit measured. Errors are Euclidean distances to the samples, in the data's units."""

from dataclasses import dataclass
from typing import Any

from sanode.data.phrases import counted, listed
from sanode.encoding import to_plain
from sanode.fields.linearization import Response
from sanode.forecasting.comparison import beats_trivial, beside_baselines, comparison
from sanode.forecasting.score import Score, by_column
from sanode.network.drive import MANNERS
from sanode.text import Row, Summarized, summary

_WINDOWS_SHOWN, _MULTIPLIERS_SHOWN = 12, 10


@dataclass(frozen=True, repr=False, kw_only=True)
class Report(Summarized):
    error: float
    """The largest error when the model restarts from the data: at each switch, or each period."""
    chained_error: float
    """The largest error when each run is predicted from its first sample alone."""
    column_errors: dict[str, float]
    """`error` for each column by itself."""
    tolerance: float | None
    failures: tuple[str, ...]
    """Each aim that the fit missed, with the cause and what to try."""
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    interrupted: bool
    steps: int
    """Optimizer steps, over all windows and attempts."""
    seed: int
    recipe: dict[str, Any]
    held_out: Score | None = None
    """Forecasts of data that were kept back, by a model trained in the same way on the rest."""

    @property
    def success(self) -> bool:
        return not self.failures

    def to_dict(self) -> dict[str, Any]:
        """The report in JSON's types. Complex numbers are pairs, and infinity is "inf"."""
        held_out = self.held_out and self.held_out.to_dict()
        lead = {"status": "measured", "success": self.success, "held_out": held_out}
        return lead | to_plain(self) | lead

    def verdict_text(self) -> str:
        """Whether the fit succeeded, in a clause. Only held-out data speak for its forecasts."""
        score = self.held_out
        if not self.success:
            return "the fit was interrupted" if self.interrupted else "the fit failed"
        outcome = "success" + f", with {counted(len(self.warnings), 'warning')}" * bool(
            self.warnings
        )
        if score is None:
            return f"{outcome}, but nothing was held out, so no forecast has been tested"
        if not score.baselines:
            return f"{outcome}; the file is too old to hold a comparison with baselines"
        if beats_trivial(score, score.errors):
            return f"{outcome}: it beats the mean and the last value on held-out data"
        return f"{outcome}, but the held-out data are at rest, and test little"

    def comparison_rows(self) -> list[Row]:
        """The held-out errors beside the baselines', and the horizon."""
        if (score := self.held_out) is None:
            return []
        if not score.baselines:
            share = f"{100 * score.whole_run_error:.2g} % of the amplitude"
            rows = [("held-out error", f"{share}, on average to the end of a run")]
        else:
            rows = [("held-out error", f"normalized RMSE {comparison(score)}")]
            if self._is_driven:
                errors = beside_baselines(score.whole_run_nrmse)
                rows.append(("free simulation", f"normalized RMSE {errors}"))
        return [*rows, ("held-out horizon", score.horizon_text())]

    @property
    def _is_driven(self) -> bool:
        return False

    def _summary(self, title: str, rows: list[Row]) -> str:
        lead = [("verdict", self.verdict_text()), *(("FAILED", text) for text in self.failures)]
        lead += [("warning", text) for text in self.warnings]
        if self.held_out is not None:
            (_, horizon), *others = self.held_out.rows()
            lead += [("held-out horizon", horizon), *((f"  {label}", v) for label, v in others)]
        tail = [("error by column", by_column(self.column_errors))]
        tail += [("note", text) for text in self.notes]
        return summary(f"{title} (measured)", [*lead, *rows, *tail])


@dataclass(frozen=True)
class Window:
    start: float
    end: float
    error: float
    """The largest error from the reset at `start` up to the left limit at `end`."""
    width: int
    horizon: float
    """How far past `start` the window was trained."""


@dataclass(frozen=True, repr=False, kw_only=True)
class CompositeReport(Report):
    tolerance: float
    windows: tuple[Window, ...]
    uncovered: tuple[float, float] | None
    """The span of the data that no window covers."""
    judged_by: str
    """"flow" for the fields' exact flow, or the method whose steps the errors are those of."""
    flow_error: float
    flow_chained_error: float
    validation_error: float | None
    validation_chained_error: float | None

    @property
    def mesh(self) -> float:
        return max(window.end - window.start for window in self.windows)

    @property
    def total_width(self) -> int:
        return sum(window.width for window in self.windows)

    @property
    def admissible(self) -> bool:
        """Whether the windows cover the data, each within the tolerance on the samples."""
        return self.uncovered is None and self.error <= self.tolerance

    def to_dict(self) -> dict[str, Any]:
        derived = {"mesh": self.mesh, "total_width": self.total_width}
        return {**super().to_dict(), **derived, "admissible": self.admissible}

    def __str__(self) -> str:
        met = "met" if self.error <= self.tolerance else "missed"
        rows = [
            (
                "windows",
                f"{len(self.windows)}, mesh {self.mesh:.4g}, total width {self.total_width}",
            ),
            ("tolerance", f"{self.tolerance:.3g}, {met}"),
            ("admissible", "yes" if self.admissible else "no"),
            ("error", _both_modes(self.error, self.chained_error)),
        ]
        if self.judged_by != "flow":
            rows[-1] = (f"error of {self.judged_by} steps", rows[-1][1])
            rows.append(
                ("error of the flow", _both_modes(self.flow_error, self.flow_chained_error))
            )
        if self.validation_error is not None and self.validation_chained_error is not None:
            both = _both_modes(self.validation_error, self.validation_chained_error)
            rows.append(("validation error", both))
        for k, window in enumerate(self.windows[:_WINDOWS_SHOWN]):
            span = f"{window.start:.12g} to {window.end:.12g}"
            rows.append((f"window {k}", f"{span}, error {window.error:.3g}, width {window.width}"))
        if len(self.windows) > _WINDOWS_SHOWN:
            rows.append(("", f"and {len(self.windows) - _WINDOWS_SHOWN} more"))
        return self._summary("Model predictive fit", rows)


@dataclass(frozen=True, repr=False, kw_only=True)
class FieldReport(CompositeReport):
    """One field is one window, so it never restarts, and its `error` is its chained one."""

    form: str
    """What was trained, in words."""
    hidden: int
    between: str | None
    """What inputs do between samples: "linear", "hold" or "impulse". None if none varies."""
    dead_times: dict[str, float]
    response: Response | None = None
    """Gains and time constants, if it has inputs and a stable equilibrium at their means."""

    @property
    def _is_driven(self) -> bool:
        return self.between is not None

    def description(self) -> list[tuple[str, str]]:
        hidden = f"; {counted(self.hidden, 'hidden state')}" * bool(self.hidden)
        rows = [("field", f"{self.form}{hidden}")]
        if self.between is not None:
            late = [f"{name} acts {t:.4g} late" for name, t in self.dead_times.items() if t]
            rows.append(("inputs", "; ".join([MANNERS[self.between], *late])))
        return rows

    def __str__(self) -> str:
        error = ("training error", f"at most {self.error:.3g}, over whole runs")
        response = self.response.rows() if self.response else []
        return self._summary("Field fit", [*self.description(), *response, error])


@dataclass(frozen=True, repr=False, kw_only=True)
class CycleReport(Report):
    encoding: str
    width: int
    period: float | None
    """The period of the model's cycle; None if it has none."""
    multipliers: tuple[complex, ...]
    """Largest first, without the flow direction of an autonomous field."""
    surrogate: float | None
    """exp of the divergence's integral along the cycle, which is the monodromy's determinant."""
    rho: float | None
    """The threshold on the spectral radius that training aimed at, if it used one."""
    contraction: str
    """Where the spectral radius comes from: "data", "imposed", or "undetermined" for neither."""
    data_period: float | None
    data_repeats: str | None
    """"clean", "rough" or "poor"; None where the data show no full period."""
    data_mismatch: float | None
    """The RMS of x(t + T) − x(t) in the data, relative to their amplitude."""
    fallback_steps: int
    """Steps in which the model had no closed orbit, so the data anchored the stability loss."""
    attempts: int

    @property
    def spectral_radius(self) -> float | None:
        return abs(self.multipliers[0]) if self.multipliers else None

    @property
    def stable(self) -> bool:
        return self.spectral_radius is not None and self.spectral_radius < 1

    def to_dict(self) -> dict[str, Any]:
        return {**super().to_dict(), "spectral_radius": self.spectral_radius, "stable": self.stable}

    def contraction_text(self) -> str:
        """The spectral radius of a model that has a cycle, and where it comes from."""
        source = {
            "data": "determined by the data",
            "imposed": f"imposed in training, with threshold {self.rho or 0:.3g}",
            "undetermined": "neither imposed nor pinned down by the data",
        }[self.contraction]
        return f"{self.spectral_radius:.4g}, {source}"

    def __str__(self) -> str:
        rows = [("field", self.encoding + f", width {self.width}" * bool(self.width))]
        if self.period is None:
            rows.append(("cycle", "none found"))
        else:
            rows += [
                ("cycle", f"{'stable' if self.stable else 'unstable'}, period {self.period:.8g}"),
                ("multipliers", listed(map(_complex_text, self.multipliers), _MULTIPLIERS_SHOWN)),
                ("spectral radius", self.contraction_text()),
            ]
        if self.data_repeats is not None:
            repeat = (
                f"period {self.data_period:.6g}, mismatch {self.data_mismatch:.2g} of amplitude"
            )
            rows.append(("the data repeat", f"{self.data_repeats}: {repeat}"))
        errors = f"{self.error:.3g} over one period, {self.chained_error:.3g} over whole runs"
        return self._summary("Floquet fit", [*rows, ("error", errors)])


def _both_modes(reset: float, chained: float) -> str:
    return f"{reset:.3g} reset from data, {chained:.3g} chained"


def _complex_text(value: complex) -> str:
    return f"{value.real:.4g}" + (f"{value.imag:+.4g}i" if value.imag else "")
