"""Forecasts scored against baselines, and the verdict on a fit. It knows no kind of model."""
