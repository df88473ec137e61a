"""Measuring a chain of windows against the data, and naming the cause of each shortfall."""

from dataclasses import asdict

import numpy as np

from sanode.checks import Array
from sanode.fitting.frame import Run
from sanode.forecasting.observer import Leg
from sanode.models.piecewise import distances, follow, follow_with_resets
from sanode.models.reports import CompositeReport, Window
from sanode.models.views import width_of
from sanode.network.threads import in_order
from sanode.strategies.mpc.window import WindowTrainer
from sanode.strategies.survey import Surveyed


def replayed(
    pieces: list[Leg], runs: list[Run], reset: bool, method: str = "flow"
) -> tuple[Array, Array, Array]:
    """The time, the prediction and the sample at every row that the pieces cover."""

    def replay(run: Run) -> tuple[Array, Array, Array]:
        t, x = (values[run[0] <= pieces[-1][2]] for values in run)
        if not len(t):
            return t, x, x
        if reset:
            return t, follow_with_resets(pieces, t, x, method), x
        return t, follow(pieces, x[0], t, method), x

    times, predicted, samples = map(np.concatenate, zip(*in_order(replay, runs), strict=True))
    return times, predicted, samples


def composite_report(
    data: Surveyed,
    validation: list[Run],
    pieces: list[Leg],
    horizons: list[float],
    trainer: WindowTrainer,
    *,
    stop_on_validation: bool,
    seed: int,
) -> CompositeReport:
    def worst(runs: list[Run], reset: bool, method: str = trainer.method) -> float:
        return float(distances(*replayed(pieces, runs, reset, method)[1:]).max(initial=0))

    runs = list(zip(data.t, data.x, strict=True))
    t, predicted, samples = replayed(pieces, runs, True, trainer.method)
    by_window = np.zeros(len(pieces))
    ends = [end for _, _, end in pieces]
    np.maximum.at(by_window, np.searchsorted(ends, t), distances(predicted, samples))
    by_column = distances(predicted[..., None], samples[..., None]).max(axis=0)
    error, chained = float(by_window.max()), worst(runs, False)
    exact, last = trainer.method == "flow", float(trainer.times[-1])
    uncovered = (ends[-1], last) if ends[-1] < last else None
    tolerance = trainer.allowance.tolerance

    failures, cautions, tally = [], data.cautions, trainer.tally
    if uncovered or tally.interrupted:
        cause = f"The cap of {len(pieces)} windows was reached"
        cure = " Raise max_windows, the width or the tolerance."
        if tally.stop is not None:
            cause = tally.stop_cause
            cure = " Raise the tolerance, or set time_limit higher." * (not tally.interrupted)
        span = f", and t = {ends[-1]:.12g} to {last:.12g} is not covered" if uncovered else ""
        failures.append(f"{cause}{span}.{cure}")
    elif tally.stop is not None:
        cautions.append(f"{tally.stop_cause}, so the windows were not refined together.")
    if error > tolerance:
        failures.append(
            f"The error reaches {error:.3g}, above the tolerance {tolerance:.3g}, in "
            f"{np.sum(by_window > tolerance)} of {len(pieces)} windows. {_cause(trainer)}"
        )
    # The default tolerance is the largest column's allowance, and would hide the others' excess.
    over = [data.names[j] for j in np.flatnonzero(by_column > trainer.allowance.by_column)]
    if over and error <= tolerance:
        cautions.append(
            f"The tolerance is met, but not the smaller default allowance of {', '.join(over)}. "
            "See the error by column, and look for jumps or outliers there."
        )
    held_out = worst(validation, True) if validation else None
    if held_out is not None and held_out > tolerance:
        missed = f"On the validation runs the error is {held_out:.3g}, above the tolerance"
        if stop_on_validation:
            failures.append(f"{missed} even in the shortest window. Train on runs nearer to them.")
        else:
            cautions.append(f"{missed}. Train on more runs, or set stop_on_validation.")
    notes = []
    if chained > 10 * max(error, tolerance):
        notes.append(
            "The tolerance holds only with resets from the data. predict has none, so its error "
            "is the chained one."
        )
    return CompositeReport(
        error=error,
        chained_error=chained,
        column_errors=dict(zip(data.names, by_column.tolist(), strict=True)),
        tolerance=tolerance,
        failures=tuple(failures),
        warnings=tuple(cautions),
        notes=tuple(notes),
        interrupted=tally.interrupted,
        steps=trainer.tally.steps,
        seed=seed,
        recipe=asdict(trainer.recipe),
        windows=tuple(
            Window(start, end, float(size), width_of(field), float(horizon))
            for (field, start, end), size, horizon in zip(pieces, by_window, horizons, strict=True)
        ),
        uncovered=uncovered,
        judged_by=trainer.method,
        flow_error=error if exact else worst(runs, True, "flow"),
        flow_chained_error=chained if exact else worst(runs, False, "flow"),
        validation_error=held_out,
        validation_chained_error=worst(validation, False) if validation else None,
    )


def _cause(trainer: WindowTrainer) -> str:
    allowance = trainer.allowance
    if allowance.below_noise or allowance.tolerance < 10 * allowance.noise:
        return (
            f"The cause is noise, of about {allowance.noise:.2g} a sample: choose a tolerance "
            "several times that, or leave it out."
        )
    if trainer.recipe.overshoot:
        return "This recipe ends a window on the first sample past the tolerance."
    return (
        "Even the shortest window missed it. Look for jumps or outliers in the data there, or "
        "choose a larger tolerance or a smaller min_window."
    )
