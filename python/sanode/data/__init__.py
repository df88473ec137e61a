"""Sampled trajectories: reading and writing them, and what they show without a model."""
