"""The settings of the two training loops."""

from dataclasses import dataclass, field, replace
from typing import Any

from sanode import checks
from sanode.errors import InputError
from sanode.limits import MAX_WIDTH
from sanode.network.arrays import ACTIVATIONS
from sanode.network.kernels.runge_kutta import SCHEMES


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """How a model is trained. `Recipe()` is the tuned default, and `Recipe.paper` the paper's."""

    activation: str = "tanh"
    width: int | None = None
    """Units for each state component. None chooses from the amount of data."""
    optimizer: str = "auto"
    """"gauss-newton", "adam", or "auto": the first, unless the network is too large for it."""
    iterations: int | None = None
    """Adam's epochs, or the most Gauss–Newton steps, in one stage. None: 10000, or 30–150."""
    method: str = "rk4"
    substeps: bool = True
    """Step finely enough to train and judge the exact flow. If not, one step a sample."""
    scaled: bool = True
    """Train on scaled states and time."""
    placed: bool = True
    """Place the first units from the data. If not, they are drawn as `first_weights` says."""
    first_weights: str = field(default="xavier", metadata={"keyed_at_default": False})
    """"xavier": normal, with zero biases. "uniform": weights and biases within ±1/√(fan-in)."""
    multiple_shooting: bool = True
    """Fit short segments first. If not, each run is one segment."""
    retries: int = 3
    """Further attempts at a cycle. Above 0, a short window is retried too."""

    learning_rate: float = 1e-3
    decay: float = 0.8
    """Adam's learning rate is multiplied by this every tenth of the epochs."""
    barron: float = 1e-6
    """Under Adam, the weight of the Barron norm beside the mean squared error."""

    overshoot: bool = False
    """End a window on the first sample past the tolerance, instead of the last one within it."""
    refine: bool = True
    """Train the windows together at the end, to lower the chained error."""

    stability: str = "spectrum"
    """What the stability loss bounds: the "spectrum", the divergence "surrogate", or "none"."""
    floquet_weight: float = 1.0
    """The weight μ_F of the surrogate's loss beside the mean squared error."""
    refresh: int = 100
    """Epochs between relaxations of the orbit on which the surrogate is taken."""
    oscillation: float = 0.0
    """Under Adam, the weight of the field's variance over the phase, near the cycle."""

    def __post_init__(self) -> None:
        checks.one_of("activation", self.activation, ACTIVATIONS)
        checks.one_of("optimizer", self.optimizer, ("auto", "gauss-newton", "adam"))
        checks.one_of("first_weights", self.first_weights, ("xavier", "uniform"))
        checks.one_of("method", self.method, SCHEMES)
        checks.one_of("stability", self.stability, ("spectrum", "surrogate", "none"))
        plain: dict[str, Any] = {"retries": checks.whole_number("retries", self.retries, least=0)}
        for name, most in (("width", MAX_WIDTH), ("iterations", None), ("refresh", None)):
            if getattr(self, name) is not None or name == "refresh":
                plain[name] = checks.whole_number(name, getattr(self, name), most=most)
        for name in ("learning_rate", "decay", "floquet_weight", "barron", "oscillation"):
            off = name in ("barron", "oscillation") and getattr(self, name) == 0
            plain[name] = 0.0 if off else checks.positive(name, getattr(self, name))
        for name in ("substeps", "scaled", "placed", "multiple_shooting", "overshoot", "refine"):
            plain[name] = checks.flag(name, getattr(self, name))
        for name, value in plain.items():
            object.__setattr__(self, name, value)
        if self.optimizer != "adam" and (self.oscillation or self.stability == "surrogate"):
            raise InputError(
                "The surrogate loss and the oscillation penalty are trained by Adam. "
                "Set optimizer='adam' with them."
            )

    @property
    def suits_a_field(self) -> bool:
        """Whether it trains as the default does, which is the field strategy's one way."""
        ways = (self.substeps, self.scaled, self.placed, self.multiple_shooting)
        return self.optimizer != "adam" and self.method == "rk4" and all(ways)

    @classmethod
    def paper(cls, strategy: str, **changes: Any) -> "Recipe":
        """The recipe of Li and Matzakos for "mpc" or "floquet", with any settings changed.

        What they leave out is calibrated to their results, by the experiment "grid".
        """
        shared = cls(
            optimizer="adam",
            substeps=False,
            scaled=False,
            placed=False,
            first_weights="uniform",
            iterations=1000,
            multiple_shooting=False,
            retries=0,
            overshoot=True,
            refine=False,
            stability="surrogate",
        )
        if checks.one_of("strategy", strategy, ("mpc", "floquet")) == "mpc":
            shared = replace(shared, activation="relu", width=128, method="euler", stability="none")
        else:
            shared = replace(shared, width=64, learning_rate=1.5e-2, barron=0.0, floquet_weight=3.0)
        return replace(shared, **changes)


def chosen_recipe(recipe: Recipe | str, strategy: str, **overrides: Any) -> Recipe:
    """A fit's `recipe` argument, with those of its other arguments that were given."""
    if not isinstance(recipe, Recipe):
        name = checks.one_of("recipe", recipe, ("tuned", "paper"))
        recipe = Recipe.paper(strategy) if name == "paper" else Recipe()
    return replace(recipe, **{k: value for k, value in overrides.items() if value is not None})
