"""The figures. Each function takes rows of the tables, or the tables of a scan, and returns a Matplotlib figure.

Start with `style.py`, which has the looks, and `drawing.py`, which has what all figures are drawn with. `formats.py`
and `fonts.py` turn a figure into files. Each of the other modules draws one subject.
"""
