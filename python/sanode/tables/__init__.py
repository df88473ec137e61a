"""Files to `Trajectories`, and back."""
