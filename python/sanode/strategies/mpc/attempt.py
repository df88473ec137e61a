"""One field, trained on the runs of one horizon."""

import math
from dataclasses import replace

import numpy as np

from sanode.checks import Array
from sanode.fields.field import Field
from sanode.fields.maps import Map
from sanode.fitting.frame import Frame, Run
from sanode.fitting.placement import breed_units
from sanode.fitting.recipe import Recipe
from sanode.fitting.recipe_training import (
    SHORT_SEGMENT,
    RecipeTraining,
    default_width,
    random_field,
    takes_adam,
)
from sanode.fitting.shooting import Fit
from sanode.fitting.tally import Tally
from sanode.network.arrays import FieldArrays
from sanode.network.kernels.lanes import LANES
from sanode.strategies.mpc.allowance import Allowance

_STEEPEST = 30.0
_USUAL_WIDTH = 48
_SHARED_UNITS_A_COMPONENT = 32
# Few will do, since the window is then judged on every sample.
_WORKING_RESIDUALS = 2000


class Attempt:
    """The `runs` and the fields are in the user's units, and the training is in the `frame`."""

    def __init__(
        self,
        runs: list[Run],
        frame: Frame,
        noise: Array,
        allowance: Allowance,
        recipe: Recipe,
        widening: int,
        previous: Field | None,
        rng: np.random.Generator,
        tally: Tally,
    ) -> None:
        self.frame, self.runs, noise = frame, frame.runs_in(runs), noise / frame.scale
        weights, self.allowed = allowance.weights(frame.scale)
        if not recipe.scaled:
            weights = np.ones(len(noise))
        width = recipe.width or default_width(self.runs, "linear", noise, _USUAL_WIDTH)
        blank = random_field(recipe, len(noise), widening * width, "linear", None, rng)
        inherited = None if previous is None else frame.field_in(previous).network()
        field: FieldArrays | Map = blank
        if recipe.placed:
            # At a width that is given, a layer for each component makes the most of it.
            shared = recipe.width is None and not takes_adam(recipe, blank)
            if shared:
                shape = (*blank.theta.shape[:2], widening * _shared_width(blank.dim, width))
                blank = replace(blank, theta=np.zeros(shape))
            shared_by = weights if shared else None
            field = breed_units(blank, self.runs, noise, rng, _STEEPEST, inherited, shared_by)
        elif inherited is not None and inherited.width == blank.width:
            field = inherited
        floor = float(np.clip(2e-3 * self.allowed, 1e-9, 1e-4))
        given = (self.runs, noise, weights, recipe, floor, tally, _WORKING_RESIDUALS)
        self.training = RecipeTraining(Field(field, None, "linear"), *given)

    @property
    def field(self) -> Field:
        """As far as it has been trained."""
        return self.frame.field_out(self.training.field)

    def train(self) -> None:
        training = self.training
        if not training.recipe.multiple_shooting:
            training.stage(math.inf)
            return
        training.stage(SHORT_SEGMENT, effort=0.4, least_gain=0.2, done=self._at_floor)
        if training.noisy:
            training.stage(SHORT_SEGMENT, effort=0.2, continuity=10.0)
        training.stage(math.inf, effort=0.6, least_gain=0.2, done=self._comfortable)

    def _at_floor(self, _: Fit) -> bool:
        return self.training.misfit < self.training.floor

    def _comfortable(self, fit: Fit) -> bool:
        worst = max(np.sum(block.residuals**2, axis=1).max() for block in fit.blocks)
        return bool(worst < (0.3 * self.allowed) ** 2)


def _shared_width(dim: int, width: int) -> int:
    """A shared layer has no more weights than `dim` layers of this width."""
    affordable = width * dim * (dim + 3) // (2 * dim + 2)
    return min(max(_USUAL_WIDTH, _SHARED_UNITS_A_COMPONENT * dim), affordable) // LANES * LANES
