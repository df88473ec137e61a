"""Sampled trajectories, and what they show without a model: noise, period and delays."""
