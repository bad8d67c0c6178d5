"""Writes the manual's tables and figures, and the shipped files: `python -m benchmarks.manual`.

A part that samples keeps its run in runs/, so the same command resumes it, or only writes its tables again.

    listings.py         the tables that follow from the source
    suite.py            the suite's truth and scores, and its tables
    atlas.py            the shipped atlas, and its maps
    atlas_tables.py     the tables that follow from the shipped atlas
    studies.py          the pages of the other built-in studies, and of the walk-through
    gauge.py            the page on the gauge theories
    heavy_dense.py      the page on cold, dense matter
    published.py        our values beside the published ones
    diagnostics.py      how well the diagnostics warn of Langevin's failures
    rivals.py           what `contour` and `density_of_states` cost
    sectors.py          how much of Langevin's bias the Z(3) sectors explain
    files.py            where figures and shipped files go
"""
