"""The one kind of field, terms plus a network, with its steppers."""
