"""The Monte Carlo moves, one kind in each file."""
