"""Spikes and dropouts, in measured columns and in inputs, told from the samples alone."""

from sanode.data.outliers.values import wild_cells, without_wild_values

__all__ = ["wild_cells", "without_wild_values"]
