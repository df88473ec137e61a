"""What every strategy trains with: the shooting problem, placement, optimizers and recipes."""
