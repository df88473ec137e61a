"""What a case is: training data, a way to fit them, and a scorer that holds the test data."""

import hashlib
import importlib.util
import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import wraps
from pathlib import Path
from typing import Any

import numpy as np

import sanode
from sanode.jobs.job import Job

Array = np.ndarray


class NotAvailable(Exception):
    """A file, a package or one of sanode's names is missing, so nothing can be measured."""


@dataclass(frozen=True)
class Result:
    value: float
    """In the case's measure."""
    over_mean: float = np.nan
    """The model's forecast error over that of the training mean, where there is a forecast."""
    figures: Mapping[str, float] = field(default_factory=dict)
    tallies: Mapping[str, list[bool]] = field(default_factory=dict)
    """Events that the summary counts over the whole group."""
    note: str = ""


@dataclass(frozen=True)
class Problem:
    data: sanode.Trajectories
    score: Callable[[Any], Result]
    references: Mapping[str, float] = field(default_factory=dict)
    """Baselines and records, in the case's measure. The row's ratio is to the first."""
    mean: float = np.nan
    """The measure of a model that always predicts the training mean."""
    fit: Callable[..., Any] | None = None
    """Called as `fit(data, seed=..., **options)`. By default it is `sanode.fit`."""


@dataclass(frozen=True)
class Case:
    name: str
    group: str
    measure: str
    build: Callable[[int], Problem]
    """From the seed."""
    quick: bool = False
    threshold: float | None = None
    """The summary counts the cases that reach it."""
    limits: Mapping[str, float] = field(default_factory=dict)
    """The most that each of the result's other figures should be."""
    higher_is_better: bool = False
    own_process: bool = False
    """For a case whose peak memory is reported."""


def require(name: str, owner: Any = sanode) -> None:
    if not hasattr(owner, name):
        raise NotAvailable(f"this sanode has no {name}")


def require_equations() -> None:
    require("equations", sanode.FieldModel)


def require_package(name: str) -> None:
    if importlib.util.find_spec(name) is None:
        raise NotAvailable(f"{name} is not installed")


def data_file(name: str) -> Path:
    usual = Path(__file__).resolve().parents[3] / "shared/data"
    path = Path(os.environ.get("SANODE_BENCHMARK_DATA", usual), name)
    if not path.is_file():
        raise NotAvailable(f"there is no {path}; give its folder with --data")
    return path


def table(name: str) -> dict[str, Array]:
    """The columns of one of the benchmarks' CSV files, read without sanode."""
    with data_file(f"benchmarks/{name}.csv").open() as file:
        names = file.readline().strip().split(",")
        return dict(zip(names, np.loadtxt(file, delimiter=",").T, strict=True))


def generator(name: str, seed: int) -> np.random.Generator:
    return np.random.default_rng([seed, *name.encode()])


def cached(function: Callable[..., Array]) -> Callable[..., Array]:
    """Keep a costly array on disk, until the arguments or the function's own file change."""
    source = hashlib.sha256(Path(inspect.getfile(function)).read_bytes()).hexdigest()

    @wraps(function)
    def kept(*arguments: Any) -> Array:
        usual = Path.home() / ".cache/sanode/benchmarks"
        folder = Path(os.environ.get("SANODE_BENCHMARK_CACHE", usual))
        path = folder / f"{Job(function, {'arguments': arguments, 'source': source}).key}.npy"
        if not path.is_file():
            folder.mkdir(parents=True, exist_ok=True)
            draft = path.with_suffix(f".{os.getpid()}.npy")
            np.save(draft, function(*arguments))
            draft.replace(path)
        return np.load(path)

    return kept
