"""From the histories of chains to estimates, with errors and statuses. Nothing here knows the truth."""
