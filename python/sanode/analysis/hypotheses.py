"""Checking the hypotheses of each of the paper's guarantees on a model."""

import math

import numpy as np

from sanode import checks
from sanode.analysis.applicability import (
    FAILED,
    MEASURED,
    NOT_EVALUATED,
    Guarantee,
    Guarantees,
    Hypothesis,
)
from sanode.analysis.chaining import predicted_ic_bound, sampled_lipschitz
from sanode.analysis.clock_dependence import oscillation
from sanode.analysis.contraction import floquet_spectrum
from sanode.analysis.flows import Dynamics, paired, target_cycle
from sanode.analysis.target_distances import hausdorff_distance, tube_error
from sanode.errors import NumericalError
from sanode.models.composite import CompositeModel

_NO_TARGET = "give the true equations as the target"
# A spectral radius this near to 1 may be that of a neutral orbit.
_CONTRACTING = 1 - 1e-6
_LINEAR_GROWTH = "near the cycle, the error at time t is at most C·ε·(1 + t/T)"
_PHASE_IS_LOST = (
    "The orbit is tracked and the phase is lost: every start is drawn to the phase of the "
    "field's periodic dependence on time. From another phase, the error against an unforced target "
    "nears the cycle's diameter."
)


def guarantees(model: object, target: object = None, *, radius: float | None = None) -> Guarantees:
    """Which of the paper's guarantees applies to `model`, hypothesis by hypothesis.

    With the true equations as `target`, more hypotheses can be measured; `radius` is that of the
    tube about their cycle. Nothing here is a proof: for that, see `certify`.
    """
    radius = None if radius is None else checks.positive("radius", radius)
    if isinstance(model, CompositeModel):
        return _of_composite(model, target)
    learned, true = (Dynamics.of(model), None) if target is None else paired(model, target)
    try:
        attracts = _attracts("the target has a stable cycle", true, _NO_TARGET)
    except NumericalError as error:
        attracts, true = Hypothesis("the target has a stable cycle", FAILED, str(error)), None
    shared, contracts = (attracts, _smooth(learned)), _own_orbit(learned)
    if learned.autonomous:
        hypotheses = (*shared, contracts, *_flow_closeness(learned, true, radius))
        linear = Guarantee("linear-growth bound", _LINEAR_GROWTH, hypotheses)
        return Guarantees("an autonomous field", (linear,), ())

    constant = "the theorem's radius is not computed here; certify proves a basin"
    orbital = Guarantee(
        "orbital bound",
        "the distance to the target's cycle stays below ε_Γ plus a geometrically decaying term",
        (
            *shared,
            contracts,
            _orbit_closeness(learned, true),
            Hypothesis("the start is near the locked orbit", NOT_EVALUATED, constant),
        ),
    )
    averaged = "see find_orbit(averaged_field(model))"
    linear = Guarantee(
        "linear-growth bound",
        _LINEAR_GROWTH.replace("ε", "(ε + η)"),
        (
            *shared,
            _near_autonomy(learned, true, radius),
            *_flow_closeness(learned, true, radius),
            Hypothesis("the averaged field's orbit contracts", NOT_EVALUATED, averaged),
        ),
    )
    kind = "a field whose time is reset" if learned.resets else "a periodic field"
    loses_phase = contracts.status == MEASURED and (true is None or true.autonomous)
    return Guarantees(kind, (orbital, linear), (_PHASE_IS_LOST,) if loses_phase else ())


def _of_composite(model: CompositeModel, target: object) -> Guarantees:
    report, bound = model.report, predicted_ic_bound(model, target)
    lipschitz = Hypothesis("the target is Lipschitz", NOT_EVALUATED, _NO_TARGET)
    if target is not None:
        sampled = (
            f"its Jacobian's norm reaches {sampled_lipschitz(model, target):.3g} near the data"
        )
        lipschitz = Hypothesis(lipschitz.claim, MEASURED, sampled)
    gap = report.uncovered
    covered = Hypothesis.checked(
        "the windows cover the data",
        gap is None,
        f"t = {gap[0]:.12g} to {gap[1]:.12g} is left out" if gap else f"mesh {report.mesh:.4g}",
    )
    steps = "" if report.judged_by == "flow" else f" in {report.judged_by} steps"
    largest = f"the largest error at the samples is {report.error:.3g}{steps}"
    between = Hypothesis(
        "so it is between the samples and the runs", NOT_EVALUATED, "no data there"
    )

    def partition(allowed: float) -> tuple[Hypothesis, ...]:
        holds = report.error <= allowed < math.inf
        within = Hypothesis.checked(f"each window is within {allowed:.3g}", holds, largest)
        return lipschitz, covered, within, between

    def assisted(name: str, allowed: float) -> Guarantee:
        statement = f"restarted from the data at each switch, the error stays within {allowed:.3g}"
        return Guarantee(name, statement, partition(allowed))

    realized = max(report.error, report.tolerance)
    found = [assisted("data-assisted bound", report.tolerance)]
    if realized > report.tolerance:
        found.append(assisted("data-assisted bound at the realized error", realized))
    statement = f"without restarts, the error stays below 10^{bound.log10:.1f}"
    found.append(Guarantee("predicted-IC bound", statement, partition(realized)))
    activation = model.fields[0].activation
    budget = (
        covered,
        Hypothesis.checked("the activation is ReLU", activation == "relu", f"it is {activation}"),
        Hypothesis(
            "the target is smooth and bounded for all time", NOT_EVALUATED, "data are finite"
        ),
    )
    statement = "a total width proportional to the number of windows over ε² suffices"
    found.append(Guarantee("width budget", statement, budget))
    caution = (
        "The tolerance needs the true state at every switch. predict has none, and on the training "
        f"runs its error reaches {report.flow_chained_error:.3g}."
    )
    return Guarantees("a composite", tuple(found), (caution,) if len(model.fields) > 1 else ())


def _attracts(claim: str, dynamics: Dynamics | None, otherwise: str = "") -> Hypothesis:
    if dynamics is None:
        return Hypothesis(claim, NOT_EVALUATED, otherwise)
    spectrum = floquet_spectrum(dynamics)
    evidence = f"spectral radius {spectrum.spectral_radius:.4g}, det M {spectrum.determinant:.4g}"
    return Hypothesis.checked(claim, spectrum.spectral_radius < _CONTRACTING, evidence)


def _own_orbit(learned: Dynamics) -> Hypothesis:
    claim = "the model's orbit contracts"
    try:
        return _attracts(claim, learned)
    except NumericalError as error:
        return Hypothesis(claim, FAILED, str(error))


def _smooth(learned: Dynamics) -> Hypothesis:
    claim = "the field is twice differentiable"
    if learned.resets:
        return Hypothesis(claim, FAILED, "it jumps when its time is reset")
    if learned.network is None:
        return Hypothesis(claim, NOT_EVALUATED, "that depends on its equations")
    activation = f"its activation is {learned.network.activation}"
    return Hypothesis.checked(claim, learned.subject.smooth, activation)


def _orbit_closeness(learned: Dynamics, true: Dynamics | None) -> Hypothesis:
    claim = "the orbit is within ε_Γ of the target's cycle"
    if true is None and learned.model is None:
        return Hypothesis(claim, NOT_EVALUATED, _NO_TARGET)
    try:
        evidence = f"ε_Γ = {hausdorff_distance(learned, true):.3g}"
    except NumericalError as error:
        return Hypothesis(claim, FAILED, str(error))
    return Hypothesis(claim, MEASURED, evidence + ", taking the data's cycle for it" * (not true))


def _flow_closeness(
    learned: Dynamics, true: Dynamics | None, radius: float | None
) -> list[Hypothesis]:
    unforced, close = "the target is autonomous", "the flows stay within ε for a period"
    small = "ε is small enough"
    if true is None:
        return [Hypothesis(claim, NOT_EVALUATED, _NO_TARGET) for claim in (unforced, close, small)]
    uses_time = "its equations use t" if not true.autonomous else "its equations do not use t"
    found = [Hypothesis.checked(unforced, true.autonomous, uses_time)]
    try:
        error, on_cycle = (tube_error(learned, true, radius=r) for r in (radius, 0))
    except NumericalError as failure:
        return [*found, Hypothesis(close, NOT_EVALUATED, str(failure))]
    evidence = f"ε = {error:.3g} on the tube of radius {true.cycle.tube_radius(radius):.3g}"
    found.append(Hypothesis.checked(close, math.isfinite(error), evidence))
    # The theorem needs ε below a quarter of the tube's radius, and no tube is wider than the cycle.
    if on_cycle > true.cycle.diameter / 4:
        evidence = f"from the cycle itself it is {on_cycle:.3g}, over a quarter of the diameter"
        return [*found, Hypothesis(small, FAILED, evidence)]
    return [
        *found,
        Hypothesis(small, NOT_EVALUATED, "the theorem gives no value for its threshold"),
    ]


def _near_autonomy(learned: Dynamics, true: Dynamics | None, radius: float | None) -> Hypothesis:
    """The reduction needs C_B·η ≤ δ₀/4. Here B is bounded from below, and δ₀ from above."""
    claim = "the oscillation η is small enough"
    try:
        eta, cycle = oscillation(learned, true, radius=radius), target_cycle(learned, true)[1]
    except NumericalError as error:
        return Hypothesis(claim, NOT_EVALUATED, str(error))
    size = float(np.linalg.norm(learned.jacobian(learned.epoch, cycle.x), 2, axis=(1, 2)).max())
    span = (learned.clock_period or 0.0) + 2
    log10_constant = math.log10(span * (2 + size * span)) + 2 * size * span / math.log(10)
    log10_allowed = math.log10(cycle.diameter / 4) - log10_constant
    evidence = f"η = {eta:.3g}, and no more than 10^{log10_allowed:.0f} is admissible"
    too_large = eta > 0 and math.log10(eta) > log10_allowed
    return Hypothesis(claim, FAILED if too_large else NOT_EVALUATED, evidence)
