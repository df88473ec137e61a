"""Independent jobs on an executor, each kept on disk as it finishes."""
