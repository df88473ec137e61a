"""The options that say what the user knows, checked against the data."""

import math
import re
from collections.abc import Iterable, Mapping

import numpy as np

from sanode import checks
from sanode.data.domain import Domain
from sanode.data.noise import estimate_noise
from sanode.data.phrases import listed, quoted
from sanode.data.trajectories import Trajectories
from sanode.data.wrapping import TURNS, WRAPPED_EXTENT, wrapped_columns
from sanode.errors import InputError, suggestion
from sanode.fitting.knowledge import Knowledge
from sanode.strategies.data_checks import checked

# Noise takes a sample this many of its standard deviations below 0, and rounding this share.
_NOISE_REACH, _ROUNDING = 6.0, 1e-6
_DEGREES = re.compile(r"°|(?<![a-z])deg(ree)?s?(?![a-z])", re.IGNORECASE)


def knowledge(
    data: object, between: object, angles: object = (), positive: object = False
) -> Knowledge:
    """With `angles=None`, those are the columns that jump by whole turns."""
    data, doses = checked("data", data), isinstance(between, str) and between == "impulse"
    if doses:
        _check_doses(data)
    named = (
        () if isinstance(positive, bool | np.bool_ | None) else _columns("positive", positive, data)
    )
    periods = _periods(data, angles, named)
    if clash := [quoted(data.names[j]) for j in named if j in periods]:
        raise InputError(f"{listed(clash)} cannot be both an angle and positive. Choose one.")
    if isinstance(positive, bool | np.bool_) and positive:
        named = tuple(j for j in range(data.dim) if j not in periods)
    notes, sources = [], []
    if periods:
        turns = [f"{quoted(data.names[j])} (period {period:.6g})" for j, period in periods.items()]
        why = " It jumps by whole turns there, as angles do. If it is no angle, give angles=[]."
        notes.append(f"The field is periodic in {listed(turns)}." + why * (angles is None))
    if named:
        _check_positive(data, named)
        lowest = np.concatenate([u for _, u in data.signals]).min(axis=0)
        sources = np.flatnonzero(lowest >= 0).tolist()
        inputs = listed(quoted(data.input_names[m]) for m in sources) if sources else ""
        notes.append(
            f"The field cannot take {listed(quoted(data.names[j]) for j in named)} below 0"
            + (f", as long as nothing takes {inputs} there." if sources else ".")
        )
    domain = Domain(tuple(periods), tuple(periods.values()), named)
    return Knowledge(doses, domain, tuple(sources), tuple(notes))


def _columns(option: str, given: object, data: Trajectories) -> tuple[int, ...]:
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for name in names:
        if not (isinstance(name, str) and name in data.names):
            hint = suggestion(name, data.names) if isinstance(name, str) else ""
            raise InputError(
                f"{option} takes names of columns, and {quoted(str(name))} is none. The data have "
                f"{listed(map(quoted, data.names), 20)}.{hint}"
            )
    return tuple(j for j, name in enumerate(data.names) if name in names)


def _periods(data: Trajectories, angles: object, positive: tuple[int, ...]) -> dict[int, float]:
    jumping = {data.names.index(name): TURNS[turn] for name, turn, _ in wrapped_columns(data)}
    if angles is None:
        return {j: period for j, period in jumping.items() if j not in positive}
    columns = _columns("angles", angles, data)
    if isinstance(angles, Mapping):
        return {j: checks.positive("An angle's period", angles[data.names[j]]) for j in columns}
    return {j: jumping.get(j) or TURNS["360" if _in_degrees(data, j) else "2π"] for j in columns}


def _in_degrees(data: Trajectories, j: int) -> bool:
    """By its name, or since radians could be neither wrapped nor followed at these steps."""
    values = np.concatenate([x[:, j] for _, x in data.measured])
    steps = np.abs(np.concatenate([np.diff(x[:, j]) for x in data.x]))
    wide = np.nanmax(values) - np.nanmin(values) > WRAPPED_EXTENT * math.tau
    return bool(_DEGREES.search(data.names[j]) or (wide and np.quantile(steps, 0.9) > math.pi / 2))


def _check_positive(data: Trajectories, columns: tuple[int, ...]) -> None:
    noise = estimate_noise(data)
    for j in columns:
        values = np.concatenate([x[:, j] for _, x in data.measured])
        row, size = np.nanargmin(values), np.nanmax(np.abs(values))
        allowed = _NOISE_REACH * noise[j] + _ROUNDING * size
        if values[row] < -allowed or np.nanmean(values) < 0:
            when = np.concatenate([t for t, _ in data.measured])[row]
            raise InputError(
                f"{quoted(data.names[j])} is to stay positive, but it is {values[row]:.6g} at "
                f"{data.time_name} = {when:.12g}, which its noise does not explain. Name only the "
                "other columns in positive, or correct its offset."
            )


def _check_doses(data: Trajectories) -> None:
    for m, name in enumerate(data.input_names):
        if not any(np.ptp(u[:, m]) for _, u in data.signals):
            raise InputError(
                f'With between="impulse" every input is an amount given at once, but '
                f"{quoted(name)} is the same in all rows of each run. Put 0 in the rows without a "
                "dose, or leave that input out."
            )
