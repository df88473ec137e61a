"""The few columns of a least-squares problem that the data ask for.

The criterion is the extended BIC of Chen and Chen (2008). The search is stepwise regression with
Miller's sequential replacement, which undoes an early pick that only stood in for later ones.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sanode.checks import Array
from sanode.search.terms.term import Term

_RIDGE = 1e-13
# Terms are added this far past the best set so far, since some pay only together.
_PATIENCE = 5
# With up to so many columns, dropping them one by one from all is tried too.
_MOST_FOR_ELIMINATION = 160


def prices_of(terms: Sequence[Term], independent: float, offered: int) -> Array:
    """What each term must gain in twice the log-likelihood, as one of so many `offered`."""
    weights = np.array([1 + len(term.shape.constants) if term.shape else 1 for term in terms])
    usual = weights * math.log(max(independent, 2)) + 2 * math.log(offered)
    return usual * (1 + 0.05 * np.array([term.intricacy for term in terms]))


class Subsets:
    """For the cost total − 2·moments·a + a·gram·a, of which `floor` cannot be resolved."""

    def __init__(
        self,
        gram: Array,
        moments: Array,
        total: float,
        floor: float,
        independent: float,
        prices: Array,
    ) -> None:
        self.sizes = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
        self.gram = gram / self.sizes / self.sizes[:, None]
        self.gram[np.diag_indices_from(gram)] = 1 + _RIDGE
        self.moments, self.total, self.floor = moments / self.sizes, total, floor + 1e-300
        self.independent, self.prices = independent, prices

    def best(self, most: int, start: Sequence[int] = ()) -> list[int]:
        """Of at most so many columns."""
        grown = list(self._growing(list(start), min(most, len(self.prices))))
        paths = [grown, list(self._shrinking(grown[-1]))]
        if len(self.prices) <= min(_MOST_FOR_ELIMINATION, self.independent):
            paths.append(list(self._shrinking(list(range(len(self.prices))), most)))
        found = [self._improved(min(path, key=self.criterion), most) for path in paths]
        return sorted(min(found, key=self.criterion))

    def coefficients(self, kept: list[int]) -> Array:
        return self._solved(kept)[1] / self.sizes[kept]

    def criterion(self, kept: list[int]) -> float:
        return float(self._value(self._solved(kept)[2]) + self.prices[kept].sum())

    def _value(self, cost: Array | float) -> Array:
        return self.independent * np.log(np.maximum(cost, 0) + self.floor)

    def _solved(self, kept: list[int]) -> tuple[Array, Array, float]:
        inverse = np.linalg.inv(self.gram[np.ix_(kept, kept)])
        values = np.linalg.solve(self.gram[np.ix_(kept, kept)], self.moments[kept])
        left = self.total - float(values @ self.moments[kept])
        return np.asarray(inverse, np.float64), np.asarray(values, np.float64), left

    def _moves(self, kept: list[int]) -> Array:
        """At [i, k], the criterion after dropping kept[i] and adding k. Each last one is none."""
        inverse, values, cost = self._solved(kept)
        along, pivots = inverse @ self.gram[kept], np.abs(inverse.diagonal())[:, None]
        left = self.moments - values @ self.gram[kept]
        new = 1 + _RIDGE - np.sum(along * self.gram[kept], axis=0)
        lefts = np.vstack([left + values[:, None] * along / pivots, left])
        news = np.vstack([new + along**2 / pivots, new])
        # What the kept columns already span, but for rounding, gains nothing.
        gains = np.divide(lefts**2, news, out=np.zeros(news.shape), where=news > 1000 * _RIDGE)
        costs = (
            cost + np.append(values**2 / pivots[:, 0], 0)[:, None] - np.pad(gains, ((0, 0), (0, 1)))
        )
        prices = (
            self.prices[kept].sum()
            - np.append(self.prices[kept], 0)[:, None]
            + np.append(self.prices, 0)
        )
        moves = self._value(costs) + prices
        moves[:, kept] = np.inf
        return moves

    def _improved(self, kept: list[int], most: int, exchanges_only: bool = False) -> list[int]:
        """A set that no dropping, adding or exchanging of one column improves."""
        value = self.criterion(kept)
        for _ in range(2 * most):
            moves = self._moves(kept)
            if exchanges_only or len(kept) >= most:
                moves[-1] = np.inf
            if exchanges_only:
                moves[:, -1] = np.inf
            i, k = np.unravel_index(np.argmin(moves), moves.shape)
            moved = [own for place, own in enumerate(kept) if place != i] + [int(k)] * int(
                k < len(self.prices)
            )
            if (
                not moves[i, k] < value - 1e-6
                or not (lower := self.criterion(moved)) < value - 1e-6
            ):
                break
            kept, value = moved, lower
        return kept

    def _growing(self, kept: list[int], most: int) -> Iterator[list[int]]:
        least, size = self.criterion(kept), len(kept)
        yield kept
        while len(kept) < min(most, size + _PATIENCE):
            kept = self._improved([*kept, int(np.argmin(self._moves(kept)[-1, :-1]))], most, True)
            least, size = min((least, size), (self.criterion(kept), len(kept)))
            yield kept

    def _shrinking(self, kept: list[int], most: float = math.inf) -> Iterator[list[int]]:
        while kept:
            if len(kept) <= most:
                yield kept
            inverse, values, _ = self._solved(kept)
            worth = values**2 / np.abs(inverse.diagonal()) / self.prices[kept] ** 4
            # While most columns are idle, several go at a time.
            kept = np.delete(kept, np.argsort(worth, kind="stable")[: 1 + len(kept) // 30]).tolist()
        yield kept
