"""The figures. Each function takes rows of the tables and returns a Matplotlib figure."""
