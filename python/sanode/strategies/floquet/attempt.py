"""One attempt at training a stable cycle: the stages of the Floquet strategy."""

import math

import numpy as np

from sanode.dynamics.orbits import network_orbits
from sanode.dynamics.orbits.network_orbits import Loop
from sanode.fitting.adam import Penalty
from sanode.fitting.gauss_newton import Constraint
from sanode.fitting.recipe_training import SHORT_SEGMENT, RecipeTraining
from sanode.models.record import thinned
from sanode.network.arrays import FieldArrays
from sanode.strategies.floquet import made_up_motion
from sanode.strategies.floquet.cycle_data import CycleData
from sanode.strategies.floquet.mean_cycle import mean_cycle
from sanode.strategies.floquet.outcome import Outcome, judge, own_orbit
from sanode.strategies.floquet.paper_penalties import FloquetLoss, OscillationPenalty
from sanode.strategies.floquet.stability_loss import Monodromy, SpectralHinge

DEFAULT_RHO = 0.1
# For data that leave the cycle: they bear on the multipliers even where they pin none down.
_CAUTIOUS_RHO = 0.5
# Data that an ODE misses by this much over a short segment, beyond their noise, are irregular.
_IRREGULAR = 0.01
_VERY_NOISY = 0.1
_ON_THE_CYCLE = 1e-3
# A multiplier counts as determined when its logarithm has a standard error below this.
_DETERMINED = 0.35


class Attempt:
    """`rho` is the user's threshold. Without one, a contraction is imposed only where needed."""

    def __init__(self, data: CycleData, training: RecipeTraining, rho: float | None) -> None:
        self.data, self.training = data, training
        self.asked_rho, self.rho = rho, rho
        self.reference = data.reference
        self.contraction = "undetermined"
        self.held = False
        """Whether the orbit is held to the data's mean cycle."""
        self.free_radius: float | None = None
        """The spectral radius that the data determined before any was imposed."""
        self.leaders: list[str] = []
        """The columns that have dynamics of their own, if the others only follow them."""
        self._escaping: float | None = None
        self._constraints: list[Constraint] = []
        self._hinge: SpectralHinge | None = None
        self._floquet_loss: FloquetLoss | None = None

    @property
    def fallback_steps(self) -> int:
        loss = self._hinge or self._floquet_loss
        return loss.fallback_steps if loss else 0

    def outcome(self) -> Outcome:
        return judge(self.training.field, self.data, self.reference, self.asked_rho, self._escaping)

    def stand_for(self, own: "Attempt", outcome: Outcome, leaders: list[str], decay: float) -> None:
        """Take over what training the `leaders` found. `decay` is the followers' multiplier."""
        self.leaders, self.held, self._hinge = leaders, own.held, own._hinge
        self.contraction, self.rho, self.free_radius = own.contraction, own.rho, own.free_radius
        self._escaping = outcome.escaping
        if outcome.multipliers and decay > abs(outcome.multipliers[0]):
            self.contraction, self.rho, self.free_radius = "imposed", self.rho or decay, None
        if own.reference is not own.data.reference:
            self.reference = own_orbit(self.training.field, self.data, None)

    def run(self) -> Outcome:
        training, recipe = self.training, self.training.recipe
        if recipe.multiple_shooting:
            self._fit_short_segments()
        if self.reference is None or self._still_settling(self.reference):
            self.reference = own_orbit(training.field, self.data, None)
            if self.reference is None and recipe.multiple_shooting:
                return self.outcome()
        if recipe.stability == "spectrum" and self.reference is not None:
            self._choose_constraints(self.reference)
        penalties = self._penalties()

        for duration, continuity in self._later_stages():
            training.stage(
                duration, continuity=continuity, constraints=self._constraints, penalties=penalties
            )
        if self._hinge is not None:
            self._press(self._hinge, duration, continuity)
        training.finish(duration, continuity, self._constraints)
        outcome = self.outcome()
        # The hinge lets go just below its threshold, so a radius far lower is not its doing.
        hinge_alone = self._constraints == [self._hinge] and self.free_radius is None
        if (
            hinge_alone
            and outcome.multipliers
            and abs(outcome.multipliers[0]) < (self.rho or 0) / 4
        ):
            self.contraction = "undetermined"
        return outcome

    def _fit_short_segments(self) -> None:
        training = self.training
        training.stage(SHORT_SEGMENT, effort=0.6)
        unexplained = training.typical_misfit() - 2 * training.noise
        irregular = unexplained > _IRREGULAR or training.noise > _VERY_NOISY
        if self.reference and training.recipe.stability == "spectrum" and irregular:
            self.held = True
            keep_clock = self.data.encoding != "autonomous"
            self.reference = mean_cycle(self.data.leading_run, self.reference.period, keep_clock)
        elif training.noisy:
            training.stage(SHORT_SEGMENT, effort=0.3, continuity=3.0, least_gain=0.01)

    def _still_settling(self, last_period: Loop) -> bool:
        """Whether the data end on a spiral, so that the field knows their cycle better."""
        fitted = self.training.recipe.multiple_shooting and not self.held
        gap = np.linalg.norm(last_period.x[-1] - last_period.x[0])
        allowed = 0.02 * last_period.diameter + 5 * np.linalg.norm(self.data.noise)
        return bool(fitted and self.data.encoding == "autonomous" and gap > allowed)

    def _later_stages(self) -> list[tuple[float, float | None]]:
        """Each stage's segment length, and its continuity weight if the starts are unknowns."""
        if not self.training.recipe.multiple_shooting or self.reference is None:
            return [(math.inf, None)]
        period = self.reference.period
        if self.held:
            return [(SHORT_SEGMENT, None)]
        if self.training.noisy:
            return [(SHORT_SEGMENT, 10.0), (SHORT_SEGMENT, 100.0)]
        return [(period / 8, None), (period, None)]

    def _choose_constraints(self, reference: Loop) -> None:
        if self.held:
            self._constraints.append(made_up_motion.track(reference))
        determined, leading_is_determined = self._determined_multipliers()
        informed = bool(determined) or (not self.held and self.data_leave(reference, 0.05))
        if leading_is_determined:
            self.contraction, self.free_radius = "data", determined[0]
            if self.rho is None or determined[0] < 0.9 * self.rho:
                return
        elif self.rho is None:
            # The threshold stays clear of every multiplier that the data do determine.
            largest = max((radius for radius in determined if radius < 1), default=0.0)
            self.rho = max(_CAUTIOUS_RHO if informed else DEFAULT_RHO, math.sqrt(largest))
        self.contraction = "imposed"
        self._hinge = SpectralHinge(self.rho, self._anchor)
        self._constraints.append(self._hinge)
        if not informed:
            autonomous = self.data.encoding == "autonomous"
            around = self.data.leading_run[1] if self.held and autonomous else reference.x[:-1]
            self._constraints.append(
                made_up_motion.funnel(reference, around, self.rho / 2, autonomous)
            )

    def data_leave(self, cycle: Loop, share: float = _ON_THE_CYCLE) -> bool:
        gaps = cycle.gaps(np.concatenate([thinned(x) for _, x in self.data.runs]))
        return bool(gaps.max() > share * cycle.diameter + 5 * np.linalg.norm(self.data.noise))

    def _determined_multipliers(self) -> tuple[list[float], bool]:
        """The moduli that the data determine, largest first, and whether the leading one is."""
        field = self.training.field.body
        assert isinstance(field, FieldArrays)
        if self.held or not self.training.recipe.multiple_shooting:
            return [], False
        # Samples of the cycle alone determine nothing, however sure a stiff network is of it.
        assert self.reference is not None
        if not self.data_leave(self.reference):
            return [], False
        with np.errstate(all="ignore"):
            try:
                logs, gradients = Monodromy(field, self._anchor(field)[0]).log_multipliers(field)
            except ValueError:
                return [], False
            errors = self.training.uncertainty(gradients)
        # What noise does not explain of the misfit is smooth, and does not average out.
        errors *= np.clip(self.training.misfit / max(self.training.noise, 1e-300), 1, 10)
        known = errors < _DETERMINED * np.maximum(1, -logs / 2)
        recurrence = self.data.recurrence
        if recurrence and recurrence.repeats == "clean" and recurrence.common:
            known &= logs < 0  # Data do not settle on a cycle that repels.
        return np.exp(logs[known]).tolist(), bool(known[0])

    def _anchor(self, field: FieldArrays) -> tuple[Loop, bool]:
        """The field's own orbit if it closes near the reference, else the reference."""
        assert self.reference is not None
        orbit = network_orbits.closed(field, self.reference.x[-1], self.reference.period)
        if orbit and orbit.distance_to(self.reference) < 0.1 * self.reference.diameter:
            return orbit, True
        return self.reference, False

    def _press(self, hinge: SpectralHinge, duration: float, continuity: float | None) -> None:
        """Weight the hinge more until the user's threshold holds, or at least stability."""
        for _ in range(3):
            multipliers = self.outcome().multipliers
            if not multipliers or abs(multipliers[0]) <= (self.asked_rho or 0.9):
                return
            hinge.weight *= 5
            self.training.stage(duration, continuity=continuity, constraints=self._constraints)

    def _penalties(self) -> list[Penalty]:
        recipe = self.training.recipe
        penalties: list[Penalty] = []
        if self.reference is not None and recipe.stability == "surrogate":
            self.rho, self.contraction = self.rho or DEFAULT_RHO, "imposed"
            loss = FloquetLoss(self.reference, self.rho, recipe.floquet_weight, recipe.refresh)
            self._floquet_loss = loss
            penalties.append(loss)
        if self.reference is not None and recipe.oscillation:
            penalties.append(OscillationPenalty(self.reference, recipe.oscillation))
        return penalties
