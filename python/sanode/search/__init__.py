"""Choosing a model: candidates, their families, and the loop that evaluates and selects them."""
