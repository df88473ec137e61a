"""Linear state-space models: a first estimate, and the forms in which they are trained."""
