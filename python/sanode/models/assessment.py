"""The coverage of a fitted model, from its training data and its flow alone."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sanode.checks import Array
from sanode.data.noise import estimate_noise
from sanode.data.trajectories import Trajectories
from sanode.models.coverage import USUAL_REACH, Coverage
from sanode.models.excitation import Excitation
from sanode.models.model import Model

_HIGHEST_DEGREE = 4
# The field is probed on lines through the data, this many standard deviations to either side.
_LINES, _PROBED = 3, np.linspace(-6, 6, _HIGHEST_DEGREE + 4)
# Standardized slopes that count as equal, and the share of them that a polynomial may leave.
_SAME, _POLYNOMIAL = 1e-5, 1e-3
_FORECASTS = 16
# Data that a few terms explain are evidence of a smooth law.
_LONGER_REACH = {1: 4.0} | dict.fromkeys(range(2, _HIGHEST_DEGREE + 1), 1.5)
# A field is as well known at any value of a state that it does not depend on.
_ANYWHERE = 1e6
# Data have one amplitude if nine tenths of them are within this factor of each other.
_ONE_AMPLITUDE = 1.5
# In standard deviations. More scatter than this is the input's own fast motion.
_MOST_INPUT_NOISE = 0.1


def coverage_of(model: Model, data: Trajectories, paths: Sequence[Array]) -> Coverage:
    """`paths` are the model's whole states at each run's measured times, in the user's units."""
    drives = [model._inputs.drive(*signal) for signal in data.signals]
    times = [t for t, _ in data.measured]
    inputs = [
        np.empty((len(t), 0)) if drive is None else drive.at(t)
        for t, drive in zip(times, drives, strict=True)
    ]
    points = model._domain.nearest(np.hstack([np.concatenate(paths), np.concatenate(inputs)]))
    scale = np.where(np.ptp(points, axis=0) > 0, points.std(axis=0), 1.0)
    scale[: model.dim] = model.observer.spreads

    probe = _Probe(model, points, scale)
    with np.errstate(over="ignore", invalid="ignore"):
        (degree, rest), (output_degree, output_rest) = probe.degrees()
        unused, precision = probe.unused(), _precision(model, data, paths)
    reach = USUAL_REACH * _LONGER_REACH.get(degree, 1.0) * scale
    reach[unused] *= _ANYWHERE
    coverage = Coverage.of(points, reach)
    degree = max(degree, output_degree)
    if degree == 1 and _has_one_amplitude((points - points.mean(axis=0)) / scale):
        degree = 3  # Every circle is exactly linear, whatever the law beside it.
    if degree <= _HIGHEST_DEGREE:
        # A network may be nearly a polynomial, and explain the data more closely than that does.
        law = np.r_[degree, max(precision, rest, output_rest), points.mean(axis=0), scale]
        coverage = replace(coverage, law=law)
    # Excitation is a linear notion, which whole turns would upset.
    if model._domain.angles or not any(np.ptp(u, axis=0).any() for u in inputs):
        return coverage

    runs = zip(times, paths, drives, inputs, strict=True)
    shown = [(t, np.hstack([model._shown(x, t, drive), u])) for t, x, drive, u in runs]
    noise = estimate_noise(Trajectories(list(data.t), list(data.inputs))) / scale[model.dim :]
    precision = noise[noise < _MOST_INPUT_NOISE].max(initial=precision)
    return replace(coverage, excitation=Excitation.of(shown, model.observer.unit, precision))


def _precision(model: Model, data: Trajectories, paths: Sequence[Array]) -> float:
    """The RMS error of short forecasts of the training data, in standard deviations."""
    ends, errors = np.cumsum([len(t) - 1 for t, _ in data.measured]), []
    for place in np.unique(np.linspace(0, ends[-1], _FORECASTS, endpoint=False).astype(int)):
        run = int(np.searchsorted(ends, place, side="right"))
        (t, x), drive = data.measured[run], model._inputs.drive(*data.signals[run])
        row = place - ends[run] + len(t) - 1
        rows = slice(row, max(t.searchsorted(t[row] + 2 * model.observer.unit), row + 2))
        states = model._follow(paths[run][row], t[rows], drive)
        missed = np.nan_to_num(model._shown(states, t[rows], drive), nan=np.inf) - x[rows]
        errors.append(missed[1:] / model.observer.column_spreads)
    squares = np.minimum(np.abs(np.concatenate(errors)), 1) ** 2
    return float(np.sqrt(np.nansum(squares) / max(np.count_nonzero(~np.isnan(squares)), 1)))


def _has_one_amplitude(points: Array) -> bool:
    whitened, sizes, _ = np.linalg.svd(points, full_matrices=False)
    radii = np.linalg.norm(whitened[:, sizes > 0.1 * sizes[0]], axis=1)
    least, most = np.quantile(radii, [0.05, 0.95])
    return bool(most < _ONE_AMPLITUDE * least)


class _Probe:
    """What kind of function a model is, seen from outside."""

    def __init__(self, model: Model, points: Array, scale: Array) -> None:
        self.model, self.scale = model, scale
        self.rng = np.random.default_rng(0)
        self.centres = points[self.rng.integers(len(points), size=_LINES)]

    def degrees(self) -> tuple[tuple[int, float], tuple[int, float]]:
        """Of the slopes, and of the columns."""
        headings = self.rng.choice([-1, 1], self.centres.shape) * self.scale
        headings *= self.rng.uniform(0.5, 1, headings.shape)
        lines = self.centres + _PROBED[:, None, None] * headings
        values = np.array([[self._values(point) for point in row] for row in lines])
        slopes, columns = np.split(values, [self.model.dim], axis=2)
        return _degree(slopes), _degree(columns)

    def unused(self) -> list[int]:
        """The states on which no slope depends."""
        dim, point = self.model.dim, self.centres[0] + self.scale / 3
        slopes = self._values(point)[:dim]
        moved = [self._values(other)[:dim] for other in point + np.diag(self.scale)[:dim]]
        return [j for j in range(dim) if np.allclose(moved[j], slopes, rtol=0, atol=_SAME)]

    def _values(self, point: Array) -> Array:
        """The slopes and then the columns, standardized."""
        model, field, dim = self.model, self.model._field(0), self.model.dim
        arguments = np.r_[point[:dim], field.time_features(np.zeros(1))[0], point[dim:]]
        slopes = field.rate(arguments[None])[0] * model.observer.unit
        shown = field.shown(point[None, :dim], point[None, dim:], len(model.names))[0]
        return np.r_[slopes / self.scale[:dim], shown / self.scale[: len(shown)]]


def _degree(values: Array) -> tuple[int, float]:
    """As polynomials, with the RMS that is left. Above the highest if they are none."""
    values = values.reshape(len(_PROBED), -1)
    for degree in range(1, _HIGHEST_DEGREE + 1):
        basis = np.linalg.qr(np.vander(_PROBED, degree + 1))[0]
        left = float(np.std(values - basis @ (basis.T @ values)))
        if left <= _POLYNOMIAL * np.std(values - values.mean(axis=0)):
            return degree, left
    return _HIGHEST_DEGREE + 1, np.inf
