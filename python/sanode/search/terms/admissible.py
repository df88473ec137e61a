"""The terms that respect what the user knows."""

from sanode.fitting.training_data import TrainingData
from sanode.search.terms.term import Term


def is_admissible(term: Term, arguments: int, data: TrainingData) -> bool:
    """A dose makes the state jump in proportion. Any other term of it would have no meaning."""
    read = term.factors + (term.shape.variables if term.shape else ())
    dosed = data.known.doses and max(read, default=0) >= arguments - data.inputs
    return not dosed or (len(read) == 1 and term.shape is None)
