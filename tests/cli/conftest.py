import json
from dataclasses import dataclass

import numpy as np
import pytest

import sanode
from sanode.cli import main


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def document(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        return json.loads(self.out, parse_constant=refuse)

    @property
    def table(self):
        return np.loadtxt(self.out.splitlines()[1:], delimiter=",", ndmin=2)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs `sanode` with these arguments, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        return Outcome(main([str(argument) for argument in arguments]), *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def samples(tmp_path_factory):
    return tmp_path_factory.mktemp("samples")


def save_table(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), "%.12g", ",", header=header, comments="")
    return path


@pytest.fixture(scope="session")
def circle_table(samples):
    """r' = r(1 − r²)/4, θ' = 1 from r = 1/2, in closed form, from time 2 on."""
    t = np.arange(161) / 5
    r = (1 + 3 * np.exp(-t / 2)) ** -0.5
    return save_table(samples / "circle.csv", "time,u,v", t + 2, r * np.cos(t), r * np.sin(t))


@pytest.fixture(scope="session")
def decay_table(samples):
    t = np.arange(81) / 20
    return save_table(samples / "decay.csv", "t,a,b", t, np.exp(-t), 1 - np.exp(-t / 2))


@pytest.fixture(scope="session")
def cycle_model(samples, circle_table):
    sanode.fit_floquet(sanode.read(circle_table), width=10).save(samples / "cycle.safetensors")
    return samples / "cycle.safetensors"


@pytest.fixture(scope="session")
def chain_model(samples, decay_table):
    sanode.fit_mpc(sanode.read(decay_table), 1e-3, width=4).save(samples / "chain.safetensors")
    return samples / "chain.safetensors"
