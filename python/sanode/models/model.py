"""What every trained model can do."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from sanode import checks
from sanode.checks import Array
from sanode.data.domain import UNCONSTRAINED
from sanode.data.noise import estimate_noise
from sanode.data.trajectories import Trajectories
from sanode.encoding import to_plain
from sanode.errors import InputError, NumericalError
from sanode.fields.field import Field
from sanode.fields.flow import tolerating
from sanode.fields.linearization import Equilibrium, Linearization
from sanode.fields.maps import Map
from sanode.files import PathLike
from sanode.forecasting.baselines import Baselines, Series
from sanode.forecasting.calibration import Calibration
from sanode.forecasting.examination import Forecaster, Stretch
from sanode.forecasting.free_runs import Parts
from sanode.forecasting.observer import Course, Leg, Observer
from sanode.forecasting.residuals import residual_tests
from sanode.forecasting.score import Score, scored
from sanode.limits import MAX_OUTPUT_ROWS
from sanode.models import intervals, views
from sanode.models.container import write_container
from sanode.models.coverage import Coverage
from sanode.models.equations import Equations
from sanode.models.extrapolation import check_coverage
from sanode.models.inputs import NO_INPUTS
from sanode.models.operating_point import OperatingPoint
from sanode.models.piecewise import follow
from sanode.models.query import Query, checked_runs
from sanode.models.record import Record
from sanode.models.reports import Report
from sanode.models.stored_fields import field_contents
from sanode.models.summary import summary_of
from sanode.network.arrays import FieldArrays
from sanode.network.drive import Drive
from sanode.network.kernels.runge_kutta import Indices
from sanode.text import Summarized

if TYPE_CHECKING:
    from sanode.network.module import SANODE

# Forecasts that are only scored need be no more exact, in each step, than this share of the noise.
_SHARE_OF_NOISE = 1e-5
# A bounded activation never overflows, so a prediction counts as lost this many ranges away.
_LOST_BEYOND = 10


class Model(Summarized, ABC):
    """A trained surrogate, made by `fit`, `fit_field`, `fit_mpc`, `fit_floquet` or `load`.

    Field k runs on the local time t − starts[k]. `names` are the columns that `predict` returns.
    """

    strategy: str
    report: Report
    coverage: Coverage | None = None
    _inputs = NO_INPUTS
    _domain = UNCONSTRAINED
    _covariance: Array | None = None
    _baselines: Baselines | None = None
    """Those of its training data. Files before format 3 have none."""

    def __init__(
        self,
        fields: Sequence["Field | FieldArrays | SANODE"],
        starts: Sequence[float] | Array,
        names: Sequence[str],
        time_name: str,
        record: Record,
    ) -> None:
        self._trained = tuple(
            f if isinstance(f, Field) else Field.of(views.arrays_of(f)) for f in fields
        )
        self.starts = np.array(starts, dtype=np.float64)
        self.names = tuple(names)
        self.time_name = time_name
        self.record = record

    @cached_property
    def fields(self) -> tuple["SANODE", ...]:
        """The fields as torch modules, which imitate any terms where the data lie.

        Once the weights of one are changed, it takes the place of the model's own field.
        """
        # Imported late: torch takes seconds to load, and a prediction does not need it.
        from sanode.network.module import SANODE

        return tuple(map(SANODE._from_arrays, self._views))

    @cached_property
    def _views(self) -> tuple[FieldArrays, ...]:
        return tuple(map(self._view, range(len(self._trained))))

    def _view(self, k: int) -> FieldArrays:
        field = self._trained[k]
        if not isinstance(field.body, Map):
            return field.body
        width = self.report.recipe.get("width") or 1
        network = views.network_of(field.body, field.dim, self._arguments(k), width)
        return replace(network, encoding=field.encoding, period=field.period)

    @property
    def dim(self) -> int:
        """The number of components of the fields' state."""
        return self._field(0).dim

    @property
    def covariance(self) -> Array | None:
        """That of the field's weights, if the fit gave one and they have not been changed."""
        return self._covariance if self._field(0) is self._trained[0] else None

    @property
    def input_names(self) -> tuple[str, ...]:
        return self._inputs.names

    @cached_property
    def observer(self) -> Observer:
        """A fit sets it. For a file of format 1 it is made from the record."""
        run = Trajectories(self.record.t, self.record.x[:, : len(self.names)])
        return self._plain_observer(self.record.x, estimate_noise(run))

    def predict(self, x0: Any, t: Any, inputs: Any = None) -> Array:
        """The columns at the times `t`, from `x0` at `t[0]`, along the exact flow.

        `x0` is (d,) or (runs, d), and the result (len(t), d) or (runs, len(t), d). With `x0=None`
        the model carries on its longest training run, from the last sample before `t[0]`.
        `inputs` are (len(t), m), or m constants. Labelled values go by name, and `t` may be dates
        or durations. It warns if it goes where no data were.
        """
        return self._answer(Query.from_state(self, x0, t, inputs))

    def forecast(self, history: Trajectories, t: Any, inputs: Any = None) -> Array:
        """The columns at the times `t`, (len(t), d), from the state that the `history` shows.

        `history` is one run that ends at `t[0]`, or before. Its noise is filtered, and it gives
        the states that are not measured. `inputs` are as for `predict`. Numbers in `t` are on the
        history's own time axis.
        """
        return self._answer(Query.from_history(self, history, t, inputs))

    def predict_interval(
        self, start: Any, t: Any, inputs: Any = None, level: float = 0.9
    ) -> tuple[Array, Array]:
        """The lower and the upper end of an interval for each future measurement.

        `start` is an `x0` as for `predict`, or a history as for `forecast`, and each end is shaped
        like their result. About the share `level` of the measurements should fall between the two.
        """
        level, query = intervals.checked_level(level), Query.of(self, start, t, inputs)
        return intervals.interval(self, query, self._answer(query), level)

    def equilibria(self, inputs: Any = None) -> list[Equilibrium]:
        """The states of rest that Newton's method finds from the training data, stable ones first.

        Each has a `point`, `eigenvalues`, `outputs` and `stable`. `inputs` are constants, by
        default their means in training.
        """
        return OperatingPoint(self, inputs).equilibria()

    def linearize(self, inputs: Any = None, x: Any = None) -> "scipy.signal.StateSpace":
        """The linear model of small departures from the whole state `x` and constant `inputs`.

        By default these are the stable equilibrium and the inputs' means in training. Each dead
        time adds four states after the model's own, which are its Padé approximant.
        """
        linear = self._linearization(inputs, x)
        return scipy.signal.StateSpace(*linear.delayed(self._inputs.timing.dead_times))

    def score(self, data: Trajectories, *, lead_in: int | None = None) -> Score:
        """Forecast from starts along these runs, each from the samples up to it, and measure.

        The first start in a run has `lead_in` samples; by default, just enough to find the state.
        """
        data = checked_runs(self, data)
        first = None if lead_in is None else checks.whole_number("lead_in", lead_in) - 1
        score = self._score(data, [(run, first) for run in range(len(data))])
        if score is None:
            start, end = self._span
            where = f" between t = {start:.12g} and {end:.12g}" * math.isfinite(end)
            raise InputError(
                f"No run has enough samples{where} to find a state and forecast from it. "
                "Give longer runs."
            )
        return score

    def replay(self, data: Trajectories, *, reset: bool = False) -> list[Array]:
        """The prediction at each sample of each run of `data`, shaped like `data.x`.

        A run starts from its first sample, or its first few if there are hidden states. With
        `reset=True` it also restarts from the data at every switch, or once a period, and the
        sample there gets the left limit. Rows that the model cannot reach are NaN.
        """
        given, data = data, checked_runs(self, data)
        drives = (self._inputs.drive(*signal) for signal in data.signals)
        runs = zip(data.t, data.x, drives, strict=True)
        found = [self._replay_run(t, x, reset, drive) for t, x, drive in runs]
        return list(map(self._domain.nearest, found, given.x))

    def equations(self, window: int = 0) -> Equations:
        """The field, as a mapping from each state to the exact text of its rate of change.

        It prints rounded, and has `latex()`. A network reads `net(x, y)`. A model of windows has
        a field for each `window`, and a reduced model has that of its leading components.
        """
        last = len(self.starts) - 1
        return self._equations(checks.whole_number("window", window, least=0, most=last))

    def save(self, path: PathLike) -> None:
        """Write the model as one safetensors file, whole or not at all."""
        description, arrays = self._contents()
        write_container(path, to_plain(description), arrays)

    def _contents(self) -> tuple[dict[str, Any], dict[str, Array]]:
        arrays = {"starts": self.starts, **self._arrays()}
        arrays |= {f"record.{name}": getattr(self.record, name) for name in Record.SAVED}
        if self.coverage is not None:
            arrays |= self.coverage.arrays()
        if self._baselines is not None:
            arrays |= {f"baselines.{name}": value for name, value in vars(self._baselines).items()}
        if self.covariance is not None:
            arrays["covariance"] = self.covariance
        kinds = []
        for k, field in enumerate(map(self._field, range(len(self.starts)))):
            if not np.isfinite(field.theta).all():
                raise InputError(
                    f"Field {k} has weights that are not finite, so the file would not load. "
                    "Undo the change to them, or fit again."
                )
            kind, own = field_contents(field, f"fields.{k}")
            kinds.append(kind)
            arrays |= own
        description = {
            "strategy": self.strategy,
            "names": self.names,
            "time_name": self.time_name,
            "origin": self.record.origin,
            "fields": kinds,
            "report": self.report,
            "observer": self.observer,
            **self._settings(),
        }
        return description, arrays

    def __str__(self) -> str:
        return summary_of(self)

    @abstractmethod
    def _equations(self, k: int) -> Equations: ...

    @abstractmethod
    def _pieces(self, start: float, end: float) -> list[Leg]:
        """The fields that run from `start` to `end`, in order."""

    @abstractmethod
    def _replay_run(self, t: Array, x: Array, reset: bool, drive: Drive | None) -> Array: ...

    @abstractmethod
    def _check_span(self, t: Array) -> None: ...

    @abstractmethod
    def _settings(self) -> dict[str, Any]:
        """The numbers and text that the file holds for this kind of model."""

    @cached_property
    def _calibration(self) -> Calibration:
        return intervals.calibration_of(self)

    def _linearization(self, inputs: Any, x: Any) -> Linearization:
        point = OperatingPoint(self, inputs)
        return point.at(point.state(x))

    def _short_law(self) -> list[str]:
        """Lines of rounded equations, if they are few and say something."""
        return self.equations()._short_lines() if len(self.starts) == 1 else []

    def _arrays(self) -> dict[str, Array]:
        return {}

    def _field(self, k: int) -> Field:
        """As it was trained, unless `fields[k]` has been changed or replaced."""
        if "fields" not in vars(self):
            return self._trained[k]
        network, viewed = self.fields[k].arrays(), vars(self).get("_views", ())
        if k < len(viewed) and views.same(network, viewed[k]):
            return self._trained[k]
        return Field.of(network)

    def _arguments(self, k: int) -> Array:
        """Rows of field k's arguments that span those of its data."""
        record, field = self.record, self._trained[k]
        states = np.vstack([record.x, record.lower, record.upper])
        last = self.starts[k + 1] if k + 1 < len(self.starts) else record.t[-1]
        times = np.linspace(0, last - self.starts[k], len(states))
        return np.hstack([states, field.time_features(times)])

    @property
    def _span(self) -> tuple[float, float]:
        """The times that the model covers."""
        return -math.inf, math.inf

    @property
    def _depends_on_time(self) -> bool:
        return math.isfinite(self._span[1]) or self._trained[0].encoding != "autonomous"

    def _follow(self, x0: Array, t: Array, drive: Drive | None) -> Array:
        return follow(self._pieces(t[0], t[-1]), x0, t)

    def _shown(self, states: Array, t: Array, drive: Drive | None) -> Array:
        """The columns of these states."""
        return states[:, : len(self.names)]

    def _course(self, start: float, end: float, drive: Drive | None) -> Course:
        return Course(self._pieces(start, end), self.record.x)

    def _answer(self, query: Query) -> Array:
        starts, t, drive = np.atleast_2d(query.states), query.t, query.drive
        if (rows := t.size * len(starts)) > MAX_OUTPUT_ROWS:
            raise InputError(
                f"That is {rows:,} rows of output, and the limit is {MAX_OUTPUT_ROWS:,}. "
                "Ask for fewer times or runs at once."
            )
        states = np.stack([self._follow(x, t, drive) for x in starts])
        columns = np.stack([self._shown(run, t, drive) for run in states])
        self._check_divergence(states, columns, t)
        check_coverage(self, states, columns, t, drive)
        return columns.reshape(*query.states.shape[:-1], t.size, -1)[..., query.asked, :]

    def _score(self, data: Trajectories, parts: Parts) -> Score | None:
        stretches, runs, predict = self._forecaster(data, parts)
        signals = [data.signals[run] for run in runs]
        baselines = self._baseline_forecasters(stretches, signals)
        deviations, names = self.observer.column_spreads, self.names
        score = scored(stretches, deviations, names, self.observer.unit, predict, baselines)
        residuals = residual_tests(stretches, signals, deviations, names, self.input_names, predict)
        return score and replace(score, residuals=residuals)

    def _baseline_forecasters(
        self, stretches: Sequence[Stretch], signals: Sequence[Series]
    ) -> dict[str, Forecaster]:
        baselines = self._baselines
        if baselines is None:
            t, x, u = self._remembered_run()
            baselines = Baselines.fitted([(t, x)], [(t, u)], self.observer.unit)
        found = baselines.forecasters(stretches, signals)
        return {name: self._wrapping(own, stretches) for name, own in found.items()}

    def _wrapping(self, predict: Forecaster, stretches: Sequence[Stretch]) -> Forecaster:
        """With each angle on the turn of its sample, since a whole turn is no error."""
        return lambda i, start, rows: self._domain.nearest(
            predict(i, start, rows), stretches[i][1][rows]
        )

    def _remembered_run(self) -> tuple[Array, Array, Array]:
        """The times, the columns and the inputs of the training samples that it keeps."""
        return self.record.t, self.record.x[:, : len(self.names)], self.record.x[:, :0]

    def _forecaster(
        self, data: Trajectories, parts: Parts
    ) -> tuple[list[Stretch], list[int], Forecaster]:
        """The stretches that the model covers, the run of each, and `predict` for `scored`."""
        stretches: list[Stretch] = []
        runs, drives = [], []
        noise = float(np.min(self.observer.noise / self.observer.column_spreads))
        for run, first in parts:
            t, x = data.measured[run]
            inside = (t >= self._span[0]) & (t <= self._span[1])
            if inside.any():
                t, x = t[inside], x[inside]
                self._check_span(t)
                first = self.observer.first_row(t) if first is None else first
                skipped = self.observer.forgotten_before(t, min(first, len(t) - 1))
                stretches.append((t[skipped:], x[skipped:], first - skipped))
                runs.append(run)
                drives.append(self._inputs.drive(*data.signals[run]))

        @cache
        def filtered(i: int, rows: int) -> Array:
            t, x, _ = stretches[i]
            return self.observer.states(self._course(t[0], t[-1], drives[i]), t[:rows], x[:rows])

        def predict(i: int, start: int, rows: Indices) -> Array:
            t, _, first = stretches[i]
            # The filter finds the first rows' states with the help of later ones.
            seen = start + 1 if start == first or start < self.observer.first_row(t) else len(t)
            with tolerating(_SHARE_OF_NOISE * noise):
                states = self._follow(filtered(i, seen)[start], t[np.r_[start, rows]], drives[i])
            return self._shown(states[1:], t[rows], drives[i])

        return stretches, runs, self._wrapping(predict, stretches)

    def _plain_observer(self, states: Array, noise: Array) -> Observer:
        """One that is set from the data's `states` and `noise`, with no trials."""
        spreads = np.where(np.ptp(states, axis=0) > 0, states.std(axis=0), 1.0)
        rates = []
        for field, origin, end in self._pieces(self.record.t[0], self.record.t[-1])[:50]:
            row = int(np.searchsorted(self.record.t, origin))
            rows = slice(max(row - 1, 0), int(np.searchsorted(self.record.t, end)) + 1)
            jacobians = field.jacobian(self.record.t[rows] - origin, self.record.x[rows])
            rates.append(np.abs(np.linalg.eigvals(np.nan_to_num(jacobians))).max(axis=1))
        least = 1 / np.ptp(self.record.t)
        usual, fastest = np.maximum(np.quantile(np.concatenate(rates), [0.5, 1]), least)
        noisy = np.max(noise / spreads[: len(noise)]) > 1e-3
        memory = (1 if noisy else 1e-3) / usual
        return Observer(noise, spreads, 1 / usual, memory, 0.0, min(0.1 / usual, 0.5 / fastest))

    def _check_start(self, starts: Array, when: float) -> None:
        """Warn about starts that the model was not made for."""

    def _starting_states(self, x0: Any, when: float, drive: Drive | None) -> Array:
        return self._recorded_state(when) if x0 is None else checks.start_states(x0, self.dim)

    def _recorded_state(self, when: float) -> Array:
        row = int(np.searchsorted(self.record.t, when, side="right")) - 1
        if row < 0:
            raise InputError(
                f"The training run starts at {self.record.t[0]:.12g}, so it gives no state at "
                f"{when:.12g}. Start later, or give the state."
            )
        t = np.unique([self.record.t[row], when])
        self._check_span(t)
        return follow(self._pieces(t[0], when), self.record.x[row], t)[-1]

    def _check_divergence(self, states: Array, columns: Array, t: Array) -> None:
        """Raise if the prediction overflows, and warn if it ends far from the data."""
        overflowed = ~np.isfinite(states).all(axis=(0, 2))
        if overflowed.any():
            first = int(np.argmax(overflowed))
            raise NumericalError(
                f"The prediction diverges between t = {t[max(first - 1, 0)]:.12g} and "
                f"{t[first]:.12g}. Stop before then, or start nearer to the training data."
            )
        lower, upper = self.record.lower, self.record.upper
        states = states if len(lower) == self.dim else columns
        margin = _LOST_BEYOND * np.where(upper > lower, upper - lower, np.inf)
        margin[list(self._domain.angles)] = np.inf
        lost = ((states < lower - margin) | (states > upper + margin)).any(axis=(0, 2))
        if lost.any():
            checks.warn(
                f"The prediction diverges: at t = {t[np.argmax(lost)]:.12g} it is more than "
                f"{_LOST_BEYOND} times the data's range away from them. Start nearer to the data."
            )
