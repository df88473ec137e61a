"""A model's predictions beside the data, computed once for all the panels of a page."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sanode.checks import Array, whole_number
from sanode.data.delay import embed
from sanode.data.phrases import listed
from sanode.data.trajectories import Trajectories
from sanode.errors import InputError, suggestion
from sanode.forecasting.score import Score
from sanode.models.composite import CompositeModel
from sanode.models.cycle import CycleModel, replay_cycle
from sanode.models.field import FieldModel
from sanode.models.intervals import interval
from sanode.models.model import Model
from sanode.models.piecewise import distances
from sanode.models.query import Query, on_own_clock
from sanode.models.reduced import ReducedModel
from sanode.plots.lettering import shortened

_MOST_PERIODS = 1e6
BAND_LEVEL = 0.9


@dataclass(frozen=True, eq=False)
class Evidence:
    """The runs `t`, `x` hold whole states, so they include the copies of a delayed channel.

    Predictions and errors are NaN where the model does not cover the time, and an error is
    infinite where the prediction has overflowed.
    """

    model: Model
    t: tuple[Array, ...]
    x: tuple[Array, ...]
    given: Trajectories | None
    """The user's data, with the model's columns."""
    reduced: ReducedModel | None = None
    """If the user's model is this one, all of the above is of its principal components."""
    wide: Trajectories | None = None
    """The data in that model's own columns."""

    @property
    def remembered(self) -> bool:
        """Whether these are the samples that the model kept from its training."""
        return self.given is None

    @cached_property
    def score(self) -> Score | None:
        if self.given is None:
            return None
        model, data = self.reduced or self.model, self.wide or self.given
        return model._score(data, [(run, None) for run in range(len(data))])

    @cached_property
    def signals(self) -> tuple[tuple[Array, Array], ...]:
        """Each run's inputs, and their times."""
        if isinstance(self.model, FieldModel) and self.given is None:
            fitted = self.model.fitted
            rows = (fitted.other == 0) & (fitted.t <= self.t[0][-1])
            return ((fitted.t[rows], fitted.u[rows]),)
        return self.given.signals if self.given else ((self.t[0], self.x[0][:, :0]),)

    @property
    def starts_from_one_sample(self) -> bool:
        """Whether a sample is all that `replay` needs to go on from it."""
        model = self.model
        return not isinstance(model, FieldModel) or not (model.hidden or model.input_names)

    @cached_property
    def chained(self) -> list[Array]:
        model = self.model
        if isinstance(model, FieldModel):
            if self.given is not None:
                return model.replay(self.given)
            t, drive = (
                np.union1d(model.fitted.t[0], self.t[0]),
                model._inputs.drive(*self.signals[0]),
            )
            states = model._follow(model.fitted.states[0], t, drive)
            return [model._shown(states, t, drive)[-len(self.t[0]) :]]
        return [self.replay(t, x, reset=False) for t, x in zip(self.t, self.x, strict=True)]

    def band(self, run: int) -> tuple[Array, Array, Array] | None:
        """Times, and the interval about `chained` there, if held-out forecasts calibrate one."""
        if run not in self._bands:
            self._bands[run] = self._band(run)
        return self._bands[run]

    @cached_property
    def _bands(self) -> dict[int, tuple[Array, Array, Array] | None]:
        return {}

    def _band(self, run: int) -> tuple[Array, Array, Array] | None:
        model, score, centre = self.model, self.model.report.held_out, self.chained[run]
        rows = np.flatnonzero(np.isfinite(centre).all(axis=1))
        if score is None or score.calibration is None or len(rows) < 2:
            return None
        t, state, drive = self.t[run][rows], centre[rows[0]], None
        if isinstance(model, FieldModel):
            state, drive = model.fitted.states[0], model._inputs.drive(*self.signals[run])
            if self.given is not None:
                course = model._course(t[0], t[-1], drive)
                state = model.observer.first_state(course, t, self.x[run][rows])
        query = Query(state, t, slice(None), drive)
        return t, *interval(model, query, centre[rows, : len(model.names)], BAND_LEVEL)

    @cached_property
    def restarted(self) -> list[Array]:
        if isinstance(self.model, FieldModel):
            return self.chained
        return [self.replay(t, x, reset=True) for t, x in zip(self.t, self.x, strict=True)]

    def replay(self, t: Array, x: Array, *, reset: bool) -> Array:
        model = self.model
        if isinstance(model, CycleModel):
            field = model._field(0)
            return replay_cycle(field, model.starts[0], model.period, t, x, reset)
        return model.replay(Trajectories(t, x), reset=reset)[0]

    def errors(self, *, reset: bool) -> list[Array]:
        """The Euclidean error over the user's own columns, at each sample of each run."""
        own = slice(len(self.model.names))
        runs = zip(self.t, self.x, self.restarted if reset else self.chained, strict=True)
        return [
            np.where(self.covers(t), distances(predicted[:, own], x[:, own]), np.nan)
            for t, x, predicted in runs
        ]

    @cached_property
    def lacks_switches(self) -> bool:
        """A model keeps only some samples of a long run, and may lack those it restarted from."""
        return self.remembered and not np.isin(self.model.starts[1:], self.t[0]).all()

    def largest_error(self, *, reset: bool) -> float:
        if reset and self.lacks_switches:
            return self.model.report.error
        return float(np.nanmax(np.concatenate(self.errors(reset=reset))))

    @cached_property
    def size(self) -> float:
        """The diagonal of the box that holds the data."""
        own = np.concatenate(self.x)[:, : len(self.model.names)]
        return float(np.hypot.reduce(np.ptp(own, axis=0)))

    def covers(self, t: Array) -> np.ndarray:
        start, end = self.covered_span
        slack = 1e-10 * (end - start)
        return (t >= start - slack) & (t <= end + slack)

    @cached_property
    def span(self) -> tuple[float, float]:
        return min(t[0] for t in self.t), max(t[-1] for t in self.t)

    @property
    def covered_span(self) -> tuple[float, float]:
        model = self.model
        if isinstance(model, CompositeModel) and not isinstance(model, FieldModel):
            return float(model.starts[0]), model.end
        return self.span

    @cached_property
    def worst_run(self) -> int:
        errors = self.errors(reset=False)
        return int(np.argmax([np.nan_to_num(run, nan=-1).max() for run in errors]))

    @property
    def origin(self) -> float:
        """What is taken from times that are too long to write under a panel."""
        start, end = self.span
        return start if abs(start) > 1e3 * (end - start) else 0.0

    @property
    def time_label(self) -> str:
        shift = f" {'−' if self.origin > 0 else '+'} {abs(self.origin):.15g}" if self.origin else ""
        return shortened(self.model.time_name, 16) + shift

    @property
    def state_names(self) -> tuple[str, ...]:
        model = self.model
        if not isinstance(model, CycleModel) or model.delay is None:
            return model.names
        backs = model.delay.lag * np.arange(1, model.delay.dimension)
        earlier = (f"{name}, {back:.3g} earlier" for back in backs for name in model.names)
        return (*model.names, *earlier)

    def index_of(self, column: int | str) -> int:
        names = self.state_names
        if not isinstance(column, str):
            return whole_number("column", column, least=0, most=len(names) - 1)
        if column not in names:
            raise InputError(f"The model has no column {column!r}.{suggestion(column, names)}")
        return names.index(column)


def latent_of(model: Any) -> Any:
    """The model whose states are drawn: of a reduced one, that of its principal components."""
    return model.latent if isinstance(model, ReducedModel) else model


def evidence_of(model: Model, data: Trajectories | Evidence | None) -> Evidence:
    if isinstance(data, Evidence):
        return data
    if not isinstance(model, Model):
        raise InputError(
            f"Give a model from sanode.fit or sanode.load, not {type(model).__name__}."
        )
    if isinstance(model, ReducedModel):
        wide = None if data is None else _with_own_columns(model, data)
        leaders = None if wide is None else model._projected(wide)[0]
        return replace(evidence_of(model.latent, leaders), reduced=model, wide=wide)
    if data is None:
        evidence = Evidence(model, (model.record.t,), (model.record.x,), None)
    else:
        data, delay = _with_own_columns(model, data), getattr(model, "delay", None)
        states = data if delay is None else embed(data, delay)
        evidence = Evidence(model, states.t, states.x, data)
    if isinstance(model, CycleModel):
        periods = max(t[-1] - t[0] for t in evidence.t) / model.period
        if periods > _MOST_PERIODS:
            raise InputError(
                f"The data span {periods:.3g} periods of {model.period:.6g}, and a figure takes at "
                f"most {_MOST_PERIODS:.0e}. Check that their time has the model's unit."
            )
    if not any(evidence.covers(t).any() for t in evidence.t):
        (start, end), (first, last) = evidence.covered_span, evidence.span
        raise InputError(
            f"The model covers t = {start:.12g} to {end:.12g}, and the data, from {first:.12g} to "
            f"{last:.12g}, have no sample there. Give data within that span."
        )
    return evidence


def _with_own_columns(model: Model, data: Trajectories) -> Trajectories:
    if not isinstance(data, Trajectories) or data.dim != len(model.names):
        raise InputError(
            f"The data must be Trajectories with a column for each of {listed(model.names, 20)}. "
            "Choose those columns when you read them."
        )
    model._inputs.check_data(data)
    data = on_own_clock(model, data)
    return data._with_columns(model.names) if set(data.names) == set(model.names) else data
