import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sanode


@pytest.fixture(scope="session")
def spiral():
    """Stuart–Landau runs with a = 0.1 in closed form: period 2π, multiplier exp(−0.4π)."""

    def make(radii, periods=1.5, samples=40):
        t = np.linspace(0, 2 * np.pi * periods, round(samples * periods) + 1)
        radii = np.array(radii)[:, None]
        r = np.sqrt(0.1 / (1 + (0.1 / radii**2 - 1) * np.exp(-0.2 * t)))
        angle = t + 2.4 * np.arange(len(radii))[:, None]
        return t, np.stack([r * np.cos(angle), r * np.sin(angle)], axis=-1)

    return make


@pytest.fixture(scope="session")
def duffing():
    def make(starts, span=6.0):
        def rhs(t, x):
            return [x[1], x[0] - x[0] ** 3 + 0.1 * np.cos(np.pi * t)]

        t = np.linspace(0, span, round(10 * span) + 1)
        runs = [solve_ivp(rhs, (0, span), x0, "DOP853", t, rtol=1e-11, atol=1e-11) for x0 in starts]
        return sanode.Trajectories(t, np.array([run.y.T for run in runs]), ["x", "v"])

    return make


@pytest.fixture
def ctrl_c():
    """A progress callback that presses Ctrl-C once, when `when(label, calls)` first holds."""

    def make(when):
        calls = []

        def progress(label, fraction):
            calls.append(label)
            if "pressed" not in calls and when(label, len(calls)):
                calls.append("pressed")
                raise KeyboardInterrupt

        return progress

    return make
