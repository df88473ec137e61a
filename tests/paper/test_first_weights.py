import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from sanode import InputError, Recipe
from sanode.fitting.recipe_training import random_field
from sanode.jobs.job import Job
from sanode.jobs.store import Store


def test_uniform_weights_fill_the_range_of_their_layer():
    recipe = Recipe(first_weights="uniform")
    theta = random_field(recipe, 2, 400, "periodic", 1.0, np.random.default_rng(0)).theta
    bounds = [1 / 2] * 5 + [1 / 20]
    np.testing.assert_allclose(theta.max(axis=(0, 2)), bounds, rtol=0.02)
    np.testing.assert_allclose(-theta.min(axis=(0, 2)), bounds, rtol=0.02)


def test_an_unknown_kind_is_refused():
    with pytest.raises(InputError, match="first_weights"):
        Recipe(first_weights="zeros")


def test_a_job_saved_before_recipes_had_first_weights_still_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr("sanode.jobs.job.__version__", "0.1.0")  # a key holds the version
    (saved,) = Path(__file__).with_name("saved").glob("*.json")
    shutil.copy(saved, tmp_path)
    recipe, store = Recipe(width=8), Store(tmp_path)
    # A builtin has no bytecode, so its key is the same in every version of Python.
    assert store.read(Job(repr, {"recipe": recipe})).value == "finished"
    assert store.read(Job(repr, {"recipe": replace(recipe, first_weights="uniform")})) is None
