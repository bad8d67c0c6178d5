"""Users' own code and files, as methods."""
