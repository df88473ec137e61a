"""The two strategies side by side on van der Pol."""

import numpy as np

from sanode.analysis.flows import Dynamics
from sanode.models.piecewise import distances
from sanode.paper.experiments import composites
from sanode.paper.experiments.findings import Findings
from sanode.paper.experiments.protocol import STEPS_A_PERIOD, TOLERANCE, Protocol, Rounds
from sanode.paper.experiments.side_by_side import over_seeds
from sanode.plots.style import BLUE, GREY, VERMILION, finish

_SYSTEM = "van_der_pol"
_PERIODS = 8
_COLOURS = {"MPC": BLUE, "Floquet": VERMILION}


def run(protocol: Protocol) -> Rounds:
    return over_seeds(protocol, _once)


def _once(protocol: Protocol, seed: int) -> Rounds:
    data, cycle = protocol.off_cycle(_SYSTEM, _PERIODS), protocol.one_period(_SYSTEM).x[0]
    models = yield {
        "MPC": protocol.composite(data, horizon=5.0, seed=seed, activation="tanh", width=64),
        "Floquet": protocol.cycle(_SYSTEM, "periodic", seed),
    }
    mpc, floquet = models["MPC"].report, models["Floquet"].report
    states = {
        "MPC": composites.stepped(models["MPC"], data, reset=True)[0],
        "Floquet": Dynamics(models["Floquet"]).flow(data.x[:, 0], data.t)[0],
    }
    errors = {name: distances(x, data.x[0]) for name, x in states.items()}

    found = Findings()
    found.values = {
        "mpc": mpc.to_dict(),
        "floquet": floquet.to_dict(),
        "t": data.t,
        "errors": errors,
    }
    found.row("MPC: windows", "9", len(mpc.windows))
    found.row("MPC: largest error, final error", "0.537, 0.0088", mpc.error, errors["MPC"][-1])
    found.row("MPC: largest error of the exact flow", "", mpc.flow_error)
    largest, final = errors["Floquet"].max(), errors["Floquet"][-1]
    found.row("Floquet: largest error, final error", "0.269, 0.169", largest, final)
    found.row("Floquet: ρ(M), det M", "0.106, 0.011", floquet.spectral_radius, floquet.surrogate)
    found.claim("MPC stays within 1.5 times the tolerance", composites.is_near(models["MPC"]))
    alone = floquet.stable and largest < TOLERANCE
    found.claim("One stable Floquet model stays within that tolerance, with no data", alone)

    continuous, stroboscopic, portrait = found.panels(1, 3)
    laps = np.linspace(0, _PERIODS, len(data.t))
    marks = slice(STEPS_A_PERIOD, None, STEPS_A_PERIOD)
    portrait.plot(*cycle.T, color=GREY, linewidth=3, label="true cycle")
    for name, colour in _COLOURS.items():
        continuous.plot(laps, errors[name], color=colour, linewidth=1, label=name)
        stroboscopic.semilogy(laps[marks], errors[name][marks], "o-", color=colour, label=name)
        portrait.plot(*states[name].T, color=colour, linewidth=0.7, label=name)
    composites.mark_tolerance(continuous)
    finish(continuous, "van der Pol: error", "periods", "error")
    finish(stroboscopic, "Error at the period marks", "periods", "error")
    finish(portrait, "Phase portrait", "x", "y")
    return found
