"""Choosing columns, against the truth and against trying every subset."""

from itertools import combinations

import numpy as np
import pytest

from sanode.search.terms.selection import Subsets


def problem(seed, columns, noise):
    """Neighbouring columns are alike, as powers of one variable are."""
    rng = np.random.default_rng(seed)
    features = np.cumsum(rng.normal(size=(400, columns)), axis=1)
    true = np.sort(rng.choice(columns, 3, replace=False))
    weights = rng.choice([-1, 1], 3) * rng.uniform(1, 2, 3)
    y = features[:, true] @ weights + noise * rng.normal(size=400)
    prices = np.full(columns, np.log(400) + 2 * np.log(columns))
    subsets = Subsets(features.T @ features, features.T @ y, y @ y, 1e-11 * y @ y, 400, prices)
    return subsets, true.tolist(), weights


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("seed", range(8))
def test_the_true_columns_are_found_among_many_like_them(seed, noise):
    subsets, true, weights = problem(seed, 60, noise)
    assert subsets.best(10) == true
    assert subsets.coefficients(true) == pytest.approx(weights, abs=noise + 1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_no_subset_is_better_than_the_one_found(seed):
    subsets = problem(seed, 8, 5.0)[0]
    every = [list(kept) for size in range(1, 9) for kept in combinations(range(8), size)]
    assert subsets.criterion(subsets.best(8)) <= min(map(subsets.criterion, every)) + 1e-9
