"""The schedules of training, and the choice among them."""
