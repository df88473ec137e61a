"""The paper's experiments, one a module, and what they share."""
