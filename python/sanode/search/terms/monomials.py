"""Products of the states and the inputs."""

import math
from itertools import combinations_with_replacement

from sanode.search.terms.term import Term


def monomials(arguments: int, degree: int) -> list[Term]:
    """All up to this degree, the lowest first."""
    products = (combinations_with_replacement(range(arguments), k) for k in range(degree + 1))
    return [Term(factors) for own in products for factors in own]


def count_of_monomials(arguments: int, degree: int) -> int:
    return math.comb(arguments + degree, degree)
