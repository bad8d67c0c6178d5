"""A run's folder. Only the client writes to it."""
