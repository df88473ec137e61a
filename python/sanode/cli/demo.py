"""`sanode demo`: the whole path, from samples of van der Pol's oscillator to a proof."""

from pathlib import Path
from typing import Annotated, Any

import typer

import sanode
from sanode.cli.options import option
from sanode.cli.terminal import Result, Status, Terminal
from sanode.errors import InputError
from sanode.files import check_writable
from sanode.text import summary

_PERIODS = 300
_SAMPLES_A_PERIOD = 64
_RUNS = 8
_FILES = {
    "training": "training.csv",
    "truth": "truth.csv",
    "model": "model.safetensors",
    "certificate": "certificate.json",
    "page": "page.png",
}


def demo(
    context: typer.Context,
    output: Annotated[
        str, option("DIR", "The folder to fill. By default sanode-demo.", "-o", "--output")
    ] = "sanode-demo",
) -> Result:
    """Fit, test and prove a model of van der Pol.

    It fits short runs, follows the model for 300 periods beside the truth, measures its cycle, and
    proves that the cycle attracts. The proof needs Julia, which is downloaded if there is none.
    """
    from sanode.bridge.diagnosis import diagnose

    terminal: Terminal = context.obj
    paths, progress = _prepared_paths(Path(output)), terminal.progress
    system = sanode.systems.van_der_pol(mu=0.5)
    terminal.say(system)
    model = _fitted(system, paths, terminal)

    julia = diagnose(download=True, progress=progress)
    backend = "julia" if julia.available else "scipy"
    true_orbit = sanode.find_orbit(system, backend=backend, progress=progress)
    truth, long_run = _long_run(system, true_orbit, model, backend, terminal)
    _save_table(paths["truth"], truth)
    orbit = sanode.find_orbit(model, backend=backend, progress=progress)
    terminal.say(_comparison(orbit, true_orbit))

    proof = sanode.certify(model, target=system, progress=progress) if julia.available else None
    if proof is None:
        del paths["certificate"]
    else:
        proof.save(paths["certificate"])
    sanode.plots.save_figure(sanode.plots.page(model, truth, certificate=proof), paths["page"])
    terminal.say(summary("Files", [(name, str(path)) for name, path in paths.items()]))

    document = {
        "report": model.report.to_dict(),
        "long_run": long_run,
        "orbit": orbit.to_dict(),
        "true_orbit": true_orbit.to_dict(),
        "certificate": proof and proof.to_dict(),
        "julia": julia.to_dict(),
        "files": {name: str(path) for name, path in paths.items()},
    }
    met = model.report.success and (proof is None or proof.verdict == "stable")
    ending = str(proof or _how_to_prove(str(julia.problem), paths["model"]))
    return Result(ending, document, Status.DONE if met else Status.MISSED)


def _prepared_paths(folder: Path) -> dict[str, Path]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {folder}: {error.strerror}. Give -o another."
        ) from None
    return {role: check_writable(folder / name) for role, name in _FILES.items()}


def _fitted(system: Any, paths: dict[str, Path], terminal: Terminal) -> Any:
    """A model of short runs that start around the cycle, inside and outside it by turns."""
    import numpy as np

    angles = np.linspace(0, 2 * np.pi, _RUNS, endpoint=False)
    radii = 2 + 0.5 * (-1) ** np.arange(_RUNS)
    starts = radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    data = sanode.simulate(system, starts, np.arange(131) / 10, "scipy")
    _save_table(paths["training"], data)
    terminal.say(data)
    model = sanode.fit_floquet(data, progress=terminal.progress)
    model.save(paths["model"])
    if model.report.interrupted:
        raise KeyboardInterrupt
    terminal.say(model)
    return model


def _long_run(
    system: Any, true_orbit: Any, model: Any, backend: str, terminal: Terminal
) -> tuple[Any, dict[str, Any]]:
    """The true trajectory from a start that training never saw, and the model's errors on it."""
    import numpy as np

    t = np.linspace(0, _PERIODS * true_orbit.period, _PERIODS * _SAMPLES_A_PERIOD + 1)
    truth = sanode.simulate(system, (2.0, 0.6), t, backend, progress=terminal.progress)
    errors = np.linalg.norm(model.replay(truth)[0] - truth.x[0], axis=1)
    first, last = errors[:_SAMPLES_A_PERIOD].max(), errors[-_SAMPLES_A_PERIOD:].max()
    rows = [
        ("error in period 1", f"{first:.2g}"),
        (f"error in period {_PERIODS}", f"{last:.2g}"),
        ("largest error", f"{errors.max():.2g}, where x swings by {np.ptp(truth.x[0][:, 0]):.2g}"),
    ]
    terminal.say(summary(f"{_PERIODS} periods from a new start, with no data (measured)", rows))
    figures = {"first_period_error": first, "last_period_error": last, "error": errors.max()}
    return truth, {"status": "measured", "periods": _PERIODS, **figures}


def _comparison(orbit: Any, true_orbit: Any) -> str:
    rows = [
        ("period", f"{orbit.period:.9f}, and the true one is {true_orbit.period:.9f}"),
        (
            "multiplier",
            f"{orbit.spectral_radius:.9f}, and the true one is {true_orbit.spectral_radius:.9f}",
        ),
        ("solver", orbit.solver),
    ]
    return summary(f"The model's cycle: {orbit.stability} (measured)", rows)


def _how_to_prove(problem: str, model_path: Path) -> str:
    command = f"sanode certify {model_path} --target van_der_pol"
    lines = [*problem.splitlines(), f"Then run `{command}`."]
    return summary("Nothing is proved yet: the proof needs Julia", [("", line) for line in lines])


def _save_table(path: Path, data: Any) -> None:
    from sanode.tables.writing import write_table

    write_table(path, data.t, data.x, data.names)
