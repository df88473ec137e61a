"""A model of many columns, whose dynamics are those of their leading principal components."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from sanode import checks
from sanode.checks import Array
from sanode.data.conversion import by_name
from sanode.data.trajectories import Trajectories
from sanode.errors import InputError
from sanode.fields.field import Field
from sanode.fields.linearization import Equilibrium, Linearization
from sanode.forecasting.examination import Forecaster
from sanode.forecasting.observer import Leg
from sanode.forecasting.score import Score, scored
from sanode.limits import MAX_OUTPUT_VALUES
from sanode.models.equations import Equations
from sanode.models.field import FieldModel
from sanode.models.model import Model, Parts
from sanode.models.operating_point import OperatingPoint
from sanode.models.query import check_columns, named_start
from sanode.models.reduction import Reduction, row_blocks
from sanode.network.drive import Drive
from sanode.network.kernels.runge_kutta import Indices

if TYPE_CHECKING:
    from sanode.network.module import SANODE

_WORST_COLUMNS = 8
# A start may be this many times as far from its lift as any training sample, plus this share.
_UNLIKE, _UNLIKE_SHARE = 2.0, 0.02
_OF_THE_LATENT = ("end", "hidden", "period", "rho")


def leading_runs(data: Trajectories, coordinates: Sequence[Array], count: int) -> Trajectories:
    """The runs of the first `count` components, with the data's inputs."""
    stem = "component"
    while any(name.startswith(stem) for name in data.input_names):
        stem = f"principal {stem}"
    names = [f"{stem} {k + 1}" for k in range(count)]
    x = [z[:, :count] for z in coordinates]
    runs = Trajectories(list(data.t), x, names, time_name=data.time_name)
    runs.inputs, runs.input_names, runs.signals = data.inputs, data.input_names, data.signals
    runs.origin = data.origin
    return runs


class ReducedModel(Model):
    """What `fit` returns for data with many columns. It takes and gives those columns.

    `latent` is the model of their leading principal components, and `fields`, `dim`, the proofs
    and the report's training errors are its own. `project` and `lift` go between the two.
    """

    def __init__(self, latent: Model, reduction: Reduction, names: Sequence[str]) -> None:
        super().__init__(latent._trained, latent.starts, names, latent.time_name, latent.record)
        self.latent, self._reduction, self._inputs = latent, reduction, latent._inputs
        self.strategy, self.report, self.observer = latent.strategy, latent.report, latent.observer

    def __getattr__(self, name: str) -> Any:
        if name not in _OF_THE_LATENT:
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return getattr(self.latent, name)

    @property
    def fields(self) -> tuple["SANODE", ...]:
        return self.latent.fields

    def _equations(self, k: int) -> Equations:
        return self.latent._equations(k)

    def project(self, x: Any) -> Array:
        """The leading components, (..., k), of states in the user's columns, (..., d)."""
        x = _ending_in("x", by_name("x", x, self.names), len(self.names), "columns")
        coordinates = self._reduction.coordinates(x.reshape(-1, x.shape[-1]))
        return coordinates[:, : self._reduction.leaders].reshape(*x.shape[:-1], -1)

    def lift(self, z: Any) -> Array:
        """The user's columns, (..., d), of leading components, (..., k)."""
        return self._lifted(_ending_in("z", z, self._reduction.leaders, "leading components"))

    def at(self, /, **values: float) -> "ReducedModel":
        """The model with these inputs held constant."""
        if not isinstance(self.latent, FieldModel):
            raise InputError("This model has no inputs to hold.")
        return ReducedModel(self.latent.at(**values), self._reduction, self.names)

    def predict(self, x0: Any, t: Any, inputs: Any = None) -> Array:
        return self._lifted(self.latent.predict(self._leading_start(x0), t, inputs))

    def forecast(self, history: Trajectories, t: Any, inputs: Any = None) -> Array:
        return self._lifted(self.latent.forecast(self._leading_history(history), t, inputs))

    def predict_interval(
        self, start: Any, t: Any, inputs: Any = None, level: float = 0.9
    ) -> tuple[Array, Array]:
        leading = self._leading_history if isinstance(start, Trajectories) else self._leading_start
        lower, upper = self.latent.predict_interval(leading(start), t, inputs, level)
        middle, reduction = (lower + upper) / 2, self._reduction
        centre = self._lifted(middle)
        # The components' errors are taken to be independent, and so is what the lift misses.
        squares = np.zeros_like(centre) + scipy.special.ndtri((1 + level) / 2) ** 2 * self._missed()
        for along in np.eye(reduction.leaders):
            step = along * (upper - middle)
            squares += ((reduction.lift(middle + step) - reduction.lift(middle - step)) / 2) ** 2
        return centre - np.sqrt(squares), centre + np.sqrt(squares)

    def equilibria(self, inputs: Any = None) -> list[Equilibrium]:
        found = self.latent.equilibria(inputs)
        return [replace(one, outputs=self._reduction.lift(one.outputs)) for one in found]

    def _linearization(self, inputs: Any, x: Any) -> Linearization:
        point = OperatingPoint(self.latent, inputs)
        linear = point.at(state := point.state(x))
        slopes = self._reduction.slopes(point.shown(state))
        return replace(linear, C=slopes @ linear.C, D=slopes @ linear.D)

    def _missed(self) -> Array:
        """Each column's variance about the lift of its leading components."""
        reduction = self._reduction
        others = np.array(self.latent._calibration.variances)[reduction.leaders :, 0]
        if len(others) != len(reduction.modes) - reduction.leaders + 1:
            # Only the training samples' largest miss is known.
            return (reduction.scale * reduction.sizes[1]) ** 2 / len(self.names)
        followers = others[:-1] @ reduction.modes[reduction.leaders :] ** 2
        return reduction.scale**2 * (followers + others[-1] / len(self.names))

    def _leading_start(self, x0: Any) -> Array | None:
        if x0 is None:
            return None
        x0 = checks.start_states(named_start(self, x0), len(self.names))
        self._check_likeness(self._reduction.coordinates(np.atleast_2d(x0)))
        return self.project(x0)

    def _leading_history(self, history: Trajectories) -> Trajectories:
        check_columns(self, history, "the history as ")
        runs, coordinates = self._projected(history)
        self._check_likeness(coordinates[0][-1:])
        return runs

    def replay(self, data: Trajectories, *, reset: bool = False) -> list[Array]:
        check_columns(self, data)
        return list(map(self._lifted, self.latent.replay(self._projected(data)[0], reset=reset)))

    def _projected(self, data: Trajectories) -> tuple[Trajectories, list[Array]]:
        coordinates = list(map(self._reduction.coordinates, data.x))
        return leading_runs(data, coordinates, self._reduction.leaders), coordinates

    def _lifted(self, leaders: Array) -> Array:
        if (values := math.prod(leaders.shape[:-1]) * len(self.names)) > MAX_OUTPUT_VALUES:
            raise InputError(
                f"That is {values:,} values of output, and the limit is {MAX_OUTPUT_VALUES:,}. "
                "Ask for fewer times, or run model.latent and lift only the rows that you need."
            )
        return self._reduction.lift(leaders)

    def _check_likeness(self, coordinates: Array) -> None:
        amplitude, usual = self._reduction.sizes
        if (miss := self._reduction.misses(coordinates).max()) > (
            _UNLIKE * usual + _UNLIKE_SHARE * amplitude
        ):
            checks.warn(
                f"Do not trust the prediction: its start is unlike the training data, and the "
                f"principal components miss it by {miss / amplitude:.2g} standard deviations. "
                "Train on runs that start like it."
            )

    def _score(self, data: Trajectories, parts: Parts) -> Score | None:
        return self._score_projected(data, *self._projected(data), parts)

    def _score_projected(
        self, data: Trajectories, runs: Trajectories, coordinates: Sequence[Array], parts: Parts
    ) -> Score | None:
        """Errors over all the columns, worked out in their few `coordinates`."""
        own, sources, predict = self.latent._forecaster(runs, parts)
        places = [data.t[run].searchsorted(t) for run, (t, _, _) in zip(sources, own, strict=True)]
        stretches = [
            (t, coordinates[run][rows], first)
            for run, rows, (t, _, first) in zip(sources, places, own, strict=True)
        ]
        squares, counts = np.zeros(data.dim), []

        def completed(forecaster: Forecaster) -> Forecaster:
            return lambda *where: self._reduction.completed(forecaster(*where))

        def last(i: int, start: int, rows: Indices) -> Array:
            # The length of what the components leave out has no direction to carry forward.
            return np.tile(np.append(stretches[i][1][start, :-1], 0), (len(rows), 1))

        def mean(i: int, start: int, rows: Indices) -> Array:
            return np.zeros((len(rows), count))

        signals = [runs.signals[run] for run in sources]
        linear = self.latent._baseline_forecasters(own, signals)["linear"]
        baselines = {"mean": mean, "last": last, "linear": completed(linear)}
        count = coordinates[0].shape[1]
        deviations = np.full(count, self._reduction.sizes[0] / math.sqrt(count))
        with np.errstate(over="ignore", invalid="ignore"):
            names, unit = [""] * count, self.observer.unit
            score = scored(stretches, deviations, names, unit, completed(predict), baselines)
            for i, (t, _, first) in enumerate(own):
                later = np.arange(first + 1, len(t))
                leaders = predict(i, first, later) if len(later) else np.empty((0, 0))
                for rows in row_blocks(len(later), data.dim):
                    truth = data.x[sources[i]][places[i][later[rows]]]
                    squares += np.sum((self._reduction.lift(leaders[rows]) - truth) ** 2, axis=0)
                counts.append(len(later))
        if score is None:
            return None
        rmse = np.nan_to_num(np.sqrt(squares / sum(counts)), nan=np.inf, posinf=np.inf)
        worst = np.argsort(-rmse, kind="stable")[:_WORST_COLUMNS]
        return replace(score, whole_run_rmse={self.names[j]: float(rmse[j]) for j in worst})

    def _contents(self) -> tuple[dict[str, Any], dict[str, Array]]:
        description, arrays = self.latent._contents()
        arrays |= {f"reduction.{name}": getattr(self._reduction, name) for name in Reduction.SAVED}
        return description | {"report": self.report, "columns": self.names}, arrays

    def _field(self, k: int) -> Field:
        return self.latent._field(k)

    @property
    def _span(self) -> tuple[float, float]:
        return self.latent._span

    def _pieces(self, start: float, end: float) -> list[Leg]:
        return self.latent._pieces(start, end)

    def _replay_run(self, t: Array, x: Array, reset: bool, drive: Drive | None) -> Array:
        return self._lifted(self.latent._replay_run(t, self.project(x), reset, drive))

    def _check_span(self, t: Array) -> None:
        self.latent._check_span(t)

    def _settings(self) -> dict[str, Any]:
        return self.latent._settings()


def _ending_in(name: str, value: Any, size: int, what: str) -> Array:
    array = checks.finite_array(name, value)
    if array.shape[-1:] != (size,):
        raise InputError(
            f"{name} has shape {array.shape}, and the model has {size} {what}. "
            f"Give shape (..., {size})."
        )
    return array
