"""A slow disturbance of each column that no input drives, as in a Box–Jenkins model."""

from dataclasses import replace

import numpy as np

from sanode.fields.maps import Map
from sanode.fields.terms import Terms
from sanode.fitting.estimate import Estimate
from sanode.fitting.training_data import TrainingData

# First guesses: the share of each error that it takes up, and its life in units of time.
_GAIN, _LIFE = 0.3, 30.0


def output_map(estimate: Estimate, columns: int) -> Map:
    """Its own, or the one that shows the first states."""
    body, output = estimate.field.rate, estimate.field.output
    if output is not None:
        return output
    terms = Terms.affine(np.zeros(body.arguments), np.eye(columns, body.arguments + 1, dtype=bool))
    return Map.zero(columns, body.origin, body.scale).with_terms(terms, np.ones(columns))


def with_drift(start: Estimate, data: TrainingData) -> Estimate:
    """One more state d for each column y, with d' = −d/τ and y = h(x, u) + d, and a gain."""
    dim, columns = start.field.dim, data.columns
    body = start.field.rate.with_more_states(data.scale)
    output = output_map(start, columns).with_more_arguments(dim, data.scale)
    own, zero = np.eye(columns, body.arguments + 1, dim, dtype=bool), np.zeros(body.arguments)
    decays = Terms.affine(zero, np.pad(own, ((dim, 0), (0, 0))))
    body = body.with_more_terms(decays, -1 / (_LIFE * data.unit))
    output = output.with_more_terms(Terms.affine(zero, own), 1.0)
    gain = np.vstack(
        [start.gain if start.gain.size else np.zeros((dim, columns)), _GAIN * np.eye(columns)]
    )
    paths = np.pad(start.paths, ((0, 0), (0, columns)))
    return replace(
        start,
        field=replace(start.field, body=body, output=output),
        paths=paths,
        gain=gain,
        drifts=columns,
    )
