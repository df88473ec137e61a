"""Trained models, their reports and their file."""
