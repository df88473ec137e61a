"""A model as a file for other tools: one description, and a writer for each form."""
