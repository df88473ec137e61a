"""Linear models, against the poles of the random plants that made their data."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.signal import lsim

import sanode

pytestmark = pytest.mark.filterwarnings("ignore::sanode.SanodeWarning")


def plant(rng, modes, inputs, outputs):
    poles = np.geomspace(0.6, 4, modes) * (1j - rng.uniform(0.05, 0.3, modes))
    motion = block_diag(*([[p.real, p.imag], [-p.imag, p.real]] for p in poles))
    drive = rng.normal(size=(2 * modes, inputs)) * np.repeat(np.abs(poles), 2)[:, None]
    return poles, (motion, drive, rng.normal(size=(outputs, 2 * modes)))


@pytest.mark.parametrize(("modes", "inputs", "outputs", "direct"), [(2, 1, 1, 1), (3, 2, 2, 0)])
def test_the_order_and_the_poles_are_found(modes, inputs, outputs, direct):
    rng, t = np.random.default_rng(modes), 0.2 * np.arange(2500)
    poles, matrices = plant(rng, modes, inputs, outputs)
    u = rng.normal(size=(len(t), inputs))
    y = lsim((*matrices, np.full((outputs, inputs), direct)), u, t, interp=False)[1]
    y += 20 + 0.01 * y.std(axis=0) * rng.normal(size=y.shape)
    field = sanode.fit(sanode.Trajectories(t, y, inputs=u))._field(0)
    assert field.is_linear and field.dim == 2 * modes
    found = np.linalg.eigvals(field.rate.tangent[1][:, : field.dim])
    assert sorted(found[found.imag > 0], key=abs) == pytest.approx(poles, rel=0.01)
