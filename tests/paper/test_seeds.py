"""Pooling an experiment over seeds."""

import pytest

from sanode.paper.experiments.findings import Findings, pooled
from sanode.paper.experiments.protocol import Results
from sanode.paper.experiments.side_by_side import together


def findings(error):
    found = Findings()
    found.row("error", "1", error, None)
    found.claim("It is small", error is not None and error < 2)
    return found


@pytest.mark.parametrize(
    ("errors", "median", "passed", "holds"),
    [
        ((1, 9, 1.5), "1.5", "2/3", True),
        ((1, 9, 3), "3", "1/3", False),
        ((1, 9), "5", "1/2", False),
        ((1, None, 3), "3", "1/3", False),
    ],
)
def test_seeds_give_their_median_and_the_verdict_of_most(errors, median, passed, holds):
    found = pooled({f"seed {seed}": findings(error) for seed, error in enumerate(errors)})
    assert [ours for _, _, ours in found.shown_rows()] == [f"{median}, none", passed]
    assert found.claims == [("It is small", holds)]


def test_branches_share_their_rounds_and_one_whose_job_failed_is_dropped():
    def doubling(value, rounds):
        for _ in range(rounds):
            value = (yield {"x": value})["x"]
        return value

    run = together({"long": doubling(1, 2), "short": doubling(5, 1), "lost": doubling(0, 2)})
    assert next(run) == {("long", "x"): 1, ("short", "x"): 5, ("lost", "x"): 0}
    assert run.send(Results({("long", "x"): 2, ("short", "x"): 10})) == {("long", "x"): 2}
    with pytest.raises(StopIteration) as stop:
        run.send(Results({("long", "x"): 4}))
    assert list(stop.value.value.items()) == [("long", 4), ("short", 10)]
