"""Data with many columns: reduced to principal components, which the strategies then fit."""
