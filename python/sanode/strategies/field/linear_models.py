"""Changes to a linear model that make it a better start for further training."""

from dataclasses import replace

import numpy as np

from sanode.checks import Array
from sanode.strategies.field.training import Trained

# A mode that grows by more than e to this power over a segment would swamp all else in it.
_MOST_GROWTH = 2.0
# A mode that changes by less than e to this power over the whole record may be an integrator.
_SLOW = 6.0


def whitened(trained: Trained, measured: int) -> Trained:
    """The same linear model, in hidden states of unit spread that are unrelated to the others.

    Training lets them drift together, and then weights of ordinary size would mean nothing.
    """
    field, states = trained.field, np.concatenate(trained.paths)
    dim, size = field.dim, len(field.origin)
    now = np.column_stack([states[:, :measured], np.ones(len(states))])
    explained = np.linalg.lstsq(now, states[:, measured:], rcond=1e-7)[0]
    variances, axes = np.linalg.eigh(
        np.atleast_2d(np.cov((states[:, measured:] - now @ explained).T))
    )
    axes = axes / np.sqrt(np.maximum(variances, 1e-8))
    change = np.eye(size + 1)
    change[measured:dim, measured:dim] = axes.T
    change[measured:dim, np.r_[:measured, size]] = -(explained @ axes).T
    return _changed(trained, change)


def _changed(trained: Trained, change: Array) -> Trained:
    """The same linear model, in the arguments change·(state, inputs, 1)."""
    field, dim, back = trained.field, trained.field.dim, np.linalg.inv(change)
    field = field.with_weights((change[:dim, :dim] @ field.theta.reshape(dim, -1) @ back).ravel())
    paths = [path @ change[:dim, :dim].T + change[:dim, -1] for path in trained.paths]
    readout = trained.readout
    if readout is not None:
        layer = np.vstack([back.T @ readout.inner, readout.outer])
        readout = readout.with_weights(np.append(layer, readout.coefficients))
    return replace(trained, field=field, paths=paths, readout=readout)


def stabilized(trained: Trained, length: float) -> Trained:
    """With the modes that would grow too much over `length` made to decay instead."""
    field = trained.field
    matrix = field.theta.reshape(field.dim, -1).copy()
    rates, modes = np.linalg.eig(matrix[:, : field.dim])
    growing = rates.real * length > _MOST_GROWTH
    if not growing.any():
        return trained
    rates = np.where(growing, -rates.conj(), rates)
    matrix[:, : field.dim] = (modes * rates @ np.linalg.pinv(modes)).real
    return replace(trained, field=field.with_weights(matrix.ravel()))


def as_integrator(trained: Trained, measured: int, span: float) -> Trained | None:
    """The model with a column that nothing depends on, if a mode is slower than the record.

    Such a column only adds up: a position, a level. A field that is blind to it holds at any value.
    """
    field, dim = trained.field, trained.field.dim
    matrix = field.theta.reshape(dim, -1)
    rates, modes = np.linalg.eig(matrix[:, :dim])
    slowest = int(np.argmin(np.abs(rates)))
    column = int(np.argmax(np.abs(modes[:measured, slowest])))
    if abs(rates[slowest]) * span > _SLOW or abs(modes[column, slowest]) < 1e-3:
        return None
    # In the new hidden states, that mode moves the column alone.
    change = np.eye(matrix.shape[1])
    change[measured:dim, column] = -(modes[measured:, slowest] / modes[column, slowest]).real
    trained = _changed(trained, change)
    field = trained.field
    kept = field.terms[:, 1] != column
    field = field.with_terms(field.terms[kept], field.coefficients[kept], field.origin)
    return replace(trained, field=field, blind=column)
