"""`sanode demo`: the whole path, from samples of van der Pol's oscillator to a proof."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

import sanode
from sanode.cli.arguments import options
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
        str, options.output("DIR", "The folder to fill. By default sanode-demo.")
    ] = "sanode-demo",
) -> Result:
    """Fit, test and prove a model of van der Pol.

    It fits short runs, follows the model for 300 periods beside the truth, measures its cycle, and
    proves that the cycle attracts. The proof needs Julia, which is downloaded if there is none.
    """
    from sanode.bridge import session
    from sanode.bridge.diagnosis import diagnose

    terminal: Terminal = context.obj
    paths, progress = _prepared_paths(Path(output)), terminal.progress
    session.start_in_background()
    terminal.say(f"Learning van der Pol's oscillator from {_RUNS} runs of two periods each.")
    system = sanode.systems.van_der_pol(mu=0.5)
    model = _fitted(system, paths, progress)

    julia = diagnose(download=True, progress=progress)
    backend = "julia" if julia.available else "scipy"
    true_orbit = sanode.find_orbit(system, backend=backend, progress=progress)
    truth, long_run = _long_run(system, true_orbit, model, backend, progress)
    _save_table(paths["truth"], truth)
    orbit = sanode.find_orbit(model, backend=backend, progress=progress)
    swing = truth.x[0][:, 0].max() - truth.x[0][:, 0].min()
    terminal.say(_comparison(orbit, true_orbit, long_run["error"], swing))

    proof = sanode.certify(model, target=system, progress=progress) if julia.available else None
    if proof is None:
        del paths["certificate"]
        terminal.say(_how_to_prove(str(julia.problem), paths["model"]))
    else:
        proof.save(paths["certificate"])
        terminal.say(_proved(proof))
    sanode.plots.save_figure(sanode.plots.page(model, truth, certificate=proof), paths["page"])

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
    steps = [
        ("open", f"{paths['page']}. The data and the model are beside it"),
        ("run", f"sanode report {shlex.quote(str(paths['model']))}"),
        ("run", "sanode fit YOUR_TABLE"),
    ]
    return Result(summary("Next", steps), document, Status.DONE if met else Status.MISSED)


def _prepared_paths(folder: Path) -> dict[str, Path]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {folder}: {error.strerror}. Give -o another."
        ) from None
    return {role: check_writable(folder / name) for role, name in _FILES.items()}


def _fitted(system: Any, paths: dict[str, Path], progress: bool) -> Any:
    """A model of short runs that start around the cycle, inside and outside it by turns."""
    import numpy as np

    angles = np.linspace(0, 2 * np.pi, _RUNS, endpoint=False)
    radii = 2 + 0.5 * (-1) ** np.arange(_RUNS)
    starts = radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    data = sanode.simulate(system, starts, np.arange(131) / 10, "scipy")
    _save_table(paths["training"], data)
    model = sanode.fit_floquet(data, progress=progress)
    model.save(paths["model"])
    if model.report.interrupted:
        raise KeyboardInterrupt
    return model


def _long_run(
    system: Any, true_orbit: Any, model: Any, backend: str, progress: bool
) -> tuple[Any, dict[str, Any]]:
    """The true trajectory from a start that training never saw, and the model's errors on it."""
    import numpy as np

    t = np.linspace(0, _PERIODS * true_orbit.period, _PERIODS * _SAMPLES_A_PERIOD + 1)
    truth = sanode.simulate(system, (2.0, 0.6), t, backend, progress=progress)
    errors = np.linalg.norm(model.replay(truth)[0] - truth.x[0], axis=1)
    first, last = errors[:_SAMPLES_A_PERIOD].max(), errors[-_SAMPLES_A_PERIOD:].max()
    figures = {"first_period_error": first, "last_period_error": last, "error": errors.max()}
    return truth, {"status": "measured", "periods": _PERIODS, **figures}


def _comparison(orbit: Any, true_orbit: Any, error: float, swing: float) -> str:
    def beside(name: str) -> str:
        return f"{getattr(orbit, name):.9f}, and the true one is {getattr(true_orbit, name):.9f}"

    largest = f"at most {error:.2g} over {_PERIODS} periods from a new start"
    rows = [
        ("period", beside("period")),
        ("multiplier", beside("spectral_radius")),
        ("error", f"{largest}; x swings by {swing:.2g}"),
    ]
    return summary("The model beside the truth (measured)", rows)


def _proved(proof: Any) -> str:
    """The certificate's main findings, or all of it if one of them is missing."""
    from sanode.proofs.rounding import at_least, at_most, enclosure

    if proof.verdict != "stable" or not proof.tube_radius or proof.distance_to_target is None:
        return str(proof)
    rows = [
        ("period", f"in {enclosure(proof.period)}"),
        ("multiplier", f"at most {at_most(proof.spectral_radius[1])} in size"),
        ("attracts", f"every start within {at_least(proof.tube_radius)} of it"),
        ("distance", f"at most {at_most(proof.distance_to_target)} from the true cycle"),
    ]
    return summary("The model's cycle is stable (proved)", rows)


def _how_to_prove(problem: str, model_path: Path) -> str:
    command = f"sanode certify {shlex.quote(str(model_path))} --target van_der_pol"
    lines = [*problem.splitlines(), f"Then run `{command}`."]
    return summary("Nothing is proved yet: the proof needs Julia", [("", line) for line in lines])


def _save_table(path: Path, data: Any) -> None:
    from sanode.tables.writing import write_table

    write_table(path, data.t, data.x, data.names)
