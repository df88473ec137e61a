"""What is proved of a field: certificates."""
