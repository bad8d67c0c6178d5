"""A run's folder. Only the process that the user started writes to it. `docs/formats.md` is the specification.

folder.py      the format's version, the lock, and writes that are whole or not at all
store.py       the samples of one simulation
hdf5.py        one file of those samples
outcomes.py    what a user's own `analyse` gave
tables.py      the columns of every table
csv_files.py   reads and writes the tables
manifest.py    the study and its jobs
saved.py       whether the samples behind the saved tables are still there
earlier.py     sets aside the results of another study
upgrade.py     turns older stored runs into the present format
"""
