"""From tables of named columns to times, runs and states."""
