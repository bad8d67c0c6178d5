"""Measurements of the product itself. They are no part of the installed package, and promise no compatibility.

    python -m benchmarks.speed          speed and memory, side by side with scalar C
    python -m benchmarks.calibration    whether the errors and the verdicts mean what they say
    python -m benchmarks.manual         writes the manual's tables and figures, and the shipped files

Each command is a list of parts, and `--help` names them. A part is a function, and most parts give one table.
The three share command.py, running.py, tables.py, models.py and points.py.
"""
