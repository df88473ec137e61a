"""What the experiments on limit cycles share: the measuring job and the representative models."""

from collections.abc import Generator
from functools import cache
from typing import Any

from sanode.analysis import target_distances
from sanode.analysis.contraction import floquet_spectrum
from sanode.analysis.deployment import compared
from sanode.analysis.flows import Dynamics, paired
from sanode.checks import Array
from sanode.jobs.job import Job
from sanode.models.cycle import CycleModel
from sanode.paper.experiments.protocol import OFFSET, THRESHOLDS, Protocol, Results, Round
from sanode.systems.catalogue import by_name


@cache
def target(system: str) -> Dynamics:
    """Kept by each worker, so that it finds the true cycle once."""
    return Dynamics(by_name(system))


def representatives(protocol: Protocol) -> Generator[Round, Results, dict[str, CycleModel]]:
    """For each system, the median by ρ(M) of the first few periodic models of condition B."""
    seeds = protocol.seeds(protocol.size.autonomous_seeds)
    models = yield {
        (system, seed): protocol.cycle(system, "periodic", seed)
        for system in THRESHOLDS
        for seed in seeds
    }
    return {
        system: sorted((models[system, seed] for seed in seeds), key=radius_of)[len(seeds) // 2]
        for system in THRESHOLDS
    }


def radius_of(model: CycleModel) -> float:
    """Infinite for a model with no closed orbit."""
    radius = model.report.spectral_radius
    return float("inf") if radius is None else radius


def measuring(protocol: Protocol, system: str, model: CycleModel) -> Job:
    marks = protocol.off_cycle(system, protocol.size.periods, steps_each=1).x[0]
    return Job(measure, {"system": system, "model": model, "marks": marks})


def measure(system: str, model: CycleModel, marks: Array) -> dict[str, Any]:
    """`marks` are the true states after 0, 1, 2, … periods. What needs an orbit may be absent."""
    learned, true = paired(model, target(system))
    run, period = compared(learned, true, marks, len(marks) - 1), true.orbit.period
    record = {
        "seed": model.report.seed,
        "training_error": model.report.error,
        "fallback_steps": model.report.fallback_steps,
        "stable": model.report.stable,
        "tube_error": target_distances.tube_error(learned, true, radius=OFFSET, span=period + 2),
        "orbit_mismatch": target_distances.orbit_mismatch(learned, true),
        "c1_distance": target_distances.c1_distance(learned, true, radius=OFFSET),
        "target_diameter": true.cycle.diameter,
        "growth": run.growth,
        "largest_error": run.error.max(),
        "stroboscopic_error": run.stroboscopic_error,
    }
    if model.report.period is None:
        return record
    spectrum = floquet_spectrum(learned, period=period)
    orbit = {"gap": spectrum.gap, "hausdorff": target_distances.hausdorff_distance(learned, true)}
    return record | vars(spectrum) | orbit
