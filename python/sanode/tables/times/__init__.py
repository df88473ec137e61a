"""Times that are packed into one number, or spread over several columns."""
