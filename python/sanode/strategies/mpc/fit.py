"""The model predictive strategy: short windows, each restarted from the data."""

from collections.abc import Iterator

import numpy as np

from sanode import checks
from sanode.checks import Array
from sanode.data.trajectories import Trajectories
from sanode.errors import InputError
from sanode.fitting.frame import Run
from sanode.fitting.recipe import Recipe, chosen_recipe
from sanode.fitting.tally import Tally, TimeUp, checked_time_limit
from sanode.forecasting.observer import Leg
from sanode.models.composite import CompositeModel, restarts_of
from sanode.models.record import Record
from sanode.network.threads import single_threaded_blas
from sanode.progress import Progress, reporting
from sanode.strategies import data_checks
from sanode.strategies.conclusion import concluded
from sanode.strategies.mpc import refinement
from sanode.strategies.mpc.allowance import Allowance
from sanode.strategies.mpc.composite_report import composite_report
from sanode.strategies.mpc.window import Trained, WindowTrainer, restarts

# In the frame's unit of time, in which a cycle takes about 2π.
_FIRST_HORIZON = 8.0
# Seconds for which even a hopeless fit goes on.
_PATIENCE = 120.0


def fit_mpc(
    data: Trajectories,
    tolerance: float | None = None,
    seed: int = 0,
    *,
    horizon: float | None = None,
    min_window: int = 1,
    max_windows: int = 1000,
    warm_start: bool = True,
    validation: Trajectories | None = None,
    stop_on_validation: bool = False,
    refine: bool | None = None,
    width: int | None = None,
    activation: str | None = None,
    recipe: Recipe | str = "tuned",
    time_limit: float | None = None,
    progress: Progress = False,
) -> CompositeModel:
    """Cover the data's span with fields that each stay within `tolerance` of every run.

    The tolerance is a Euclidean distance in the data's units. Without one, each column is allowed
    1 % of its standard deviation, or what its noise demands. A window is trained at most `horizon`
    ahead, lasts at least `min_window` sampling steps, and starts from the one before if
    `warm_start`. `validation` runs are never trained on; their error is reported, and with
    `stop_on_validation` it ends windows too. `refine` trains the windows together at the end, to
    lower the chained error; the recipe decides if it is not given.

    A fit that misses the tolerance, reaches `max_windows`, or is stopped by Ctrl-C or after
    `time_limit` seconds, warns and returns what it has: see `report`.
    """
    limit = checked_time_limit(time_limit)
    data = data_checks.without_inputs(data_checks.trainable(data), "mpc")
    tolerance = None if tolerance is None else checks.positive("tolerance", tolerance)
    horizon = None if horizon is None else data_checks.duration("horizon", horizon, data)
    min_window = checks.whole_number("min_window", min_window)
    max_windows = checks.whole_number("max_windows", max_windows)
    seed, warm_start = checks.seed(seed), checks.flag("warm_start", warm_start)
    recipe = chosen_recipe(recipe, "mpc", width=width, activation=activation, refine=refine)
    if refine and not recipe.substeps:
        raise InputError(
            "refine needs a recipe with substeps, and the paper's has none. Leave one of them out."
        )
    stop_on_validation = checks.flag("stop_on_validation", stop_on_validation)
    runs = list(zip(data.t, data.x, strict=True))
    times = np.unique(np.concatenate(data.t))
    held_out = _validation_runs(validation, data, times, stop_on_validation)

    with reporting(progress) as show, single_threaded_blas():
        noise, frame = data.noise, data.frame
        allowance = Allowance.of(tolerance, frame.scale, noise, sum(map(len, data.t)))
        step = float(np.median(np.concatenate([np.diff(t) for t in data.t])))
        trainer = WindowTrainer(
            recipe=recipe,
            allowance=allowance,
            noise=noise,
            least_scale=0.1 * np.minimum(frame.scale, 10 * allowance.by_column),
            times=times,
            usual_step=step,
            shortest=min_window * step,
            rng=np.random.default_rng(seed),
            tally=Tally(show, limit),
        )
        first_horizon = max(_FIRST_HORIZON * frame.unit, 8 * step) if recipe.retries else np.inf
        judges = held_out if stop_on_validation else []
        windows: list[Trained] = []
        refined = None
        try:
            for window in _windows(trainer, runs, judges, horizon, first_horizon, warm_start):
                windows.append(window)
                if len(windows) == max_windows:
                    break
                if limit == np.inf and recipe.retries:
                    _give_up_if_hopeless(windows, times, max_windows, limit.seconds)
            if recipe.refine and recipe.substeps:
                trainer.tally.label = "Refining across the switches"
                refined = refinement.refine(windows, runs, judges, frame, allowance, trainer.tally)
        except KeyboardInterrupt as stop:
            trainer.tally.stop = stop
            if not windows:
                windows = [_unfinished_window(trainer, runs)]

        show("Measuring the errors", None)
        pieces = refined or [window.piece for window in windows]
        report = data_checks.despite_ctrl_c(
            lambda: composite_report(
                data,
                held_out,
                pieces,
                [window.horizon for window in windows],
                trainer,
                stop_on_validation=stop_on_validation,
                seed=seed,
            )
        )
    fields, starts, ends = map(list, zip(*pieces, strict=True))
    model = CompositeModel(
        fields, starts, data.names, data.time_name, Record.of(data), ends[-1], report
    )
    model.observer = model._plain_observer(np.concatenate(data.x), noise)
    model.restarts = restarts_of(data, starts)
    return concluded(model, data)


def _give_up_if_hopeless(
    windows: list[Trained], times: Array, max_windows: int, seconds: float
) -> None:
    """Only a fit that cannot succeed any more, or that would need far too many windows."""
    covered = (windows[-1].end - times[0]) / (times[-1] - times[0])
    missed = sum(not window.within for window in windows)
    too_many = len(windows) > 2 * covered * max_windows
    if seconds > _PATIENCE and covered < 0.5 and (too_many or missed > len(windows) / 5):
        cause = f"{missed} of its {len(windows)} windows miss the tolerance"
        if too_many:
            cause = f"it would need about {len(windows) / covered:.0f} windows"
        raise TimeUp(f"The fit was given up, since {cause}")


def _validation_runs(
    validation: Trajectories | None, data: Trajectories, times: Array, stop_on_validation: bool
) -> list[Run]:
    if validation is None:
        if stop_on_validation:
            raise InputError("stop_on_validation needs runs to judge by. Give validation too.")
        return []
    validation = data_checks.checked_validation(validation, data)
    runs = []
    for t, x in zip(validation.t, validation.x, strict=True):
        inside = (t >= times[0]) & (t <= times[-1])
        if inside.sum() >= 2:
            runs.append((t[inside], x[inside]))
    if not runs:
        raise InputError(
            f"No validation run has two samples between t = {times[0]:.12g} and {times[-1]:.12g}, "
            "which is all that the model will cover. Give runs within that span."
        )
    return runs


def _windows(
    trainer: WindowTrainer,
    runs: list[Run],
    judges: list[Run],
    longest_horizon: float | None,
    first_horizon: float,
    warm_start: bool,
) -> Iterator[Trained]:
    times, tally = trainer.times, trainer.tally
    pieces: list[Leg] = []
    start, horizon = float(times[0]), longest_horizon or first_horizon
    while start < times[-1]:
        tally.label = f"Training window {len(pieces) + 1}"
        tally.fraction = (start - times[0]) / (times[-1] - times[0])
        training = restarts(runs, pieces, start, trainer.method)
        judged = training + restarts(judges, pieces, start, trainer.method)
        previous = pieces[-1][0] if pieces and warm_start else None
        # A sliver left at the end would cost a whole network.
        if longest_horizon is None and times[-1] - start < 1.25 * horizon:
            horizon = np.inf
        window = trainer.train(start, horizon, training, judged, previous)
        yield window
        if trainer.recipe.retries:
            length = window.end - start
            grown = 1.3 * length if length >= 0.99 * window.horizon else 1.1 * length
            horizon = min(max(grown, 4 * trainer.shortest), longest_horizon or np.inf)
        pieces.append(window.piece)
        start = window.end


def _unfinished_window(trainer: WindowTrainer, runs: list[Run]) -> Trained:
    """The first window as far as it had got when Ctrl-C came."""
    if trainer.latest is None:
        raise KeyboardInterrupt
    start = float(trainer.times[0])
    return trainer.measure(
        trainer.latest, start, trainer.shortest, restarts(runs, [], start, "flow")
    )
