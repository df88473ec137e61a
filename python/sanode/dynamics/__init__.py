"""What is measured of a field: trajectories, return maps and periodic orbits."""
