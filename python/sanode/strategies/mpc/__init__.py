"""The model predictive strategy: short windows, each restarted from the data."""
