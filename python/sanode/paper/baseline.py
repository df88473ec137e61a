"""The monolithic baseline: one field over the whole horizon, at a composite's training cost."""

from dataclasses import replace

from sanode.data.trajectories import Trajectories
from sanode.errors import InputError
from sanode.fitting.recipe import Recipe
from sanode.models.composite import CompositeModel
from sanode.progress import Progress
from sanode.strategies import data_checks
from sanode.strategies.mpc.fit import fit_mpc


def fit_monolithic(
    data: Trajectories,
    composite: CompositeModel,
    *,
    seed: int | None = None,
    progress: Progress = False,
) -> CompositeModel:
    """One window over all of `data`, to set beside a `composite` that was fitted to them.

    It has the composite's recipe, tolerance and seed, the width of its widest window, and as many
    optimizer steps as all its windows took together. The match is exact under the paper's recipe;
    in the tuned one, that count limits each stage. Like any fit, it warns if it misses the
    tolerance.
    """
    if not isinstance(composite, CompositeModel):
        raise InputError(f"composite must be a model from fit_mpc, not {type(composite).__name__}.")
    report, data = composite.report, data_checks.trainable(data)
    recipe = replace(
        Recipe(**report.recipe),
        width=max(window.width for window in report.windows),
        iterations=max(report.steps, 1),
        retries=0,
        refine=False,
    )
    span = max(t[-1] for t in data.t) - min(t[0] for t in data.t)
    shortest_step = min((t[1:] - t[:-1]).min() for t in data.t)
    return fit_mpc(
        data,
        report.tolerance,
        report.seed if seed is None else seed,
        min_window=int(span / shortest_step) + 1,
        recipe=recipe,
        progress=progress,
    )
