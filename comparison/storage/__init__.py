"""A run's folder. Only the client writes to it. `docs/formats.md` is the specification.

folder       the format's version, the lock, and writes that are whole or not at all
store        the samples of one simulation; hdf5 reads and writes each of its files
outcomes     what a user's own `analyse` gave
tables       the columns of every table; csv_files reads and writes them
manifest     the study and its jobs
saved        whether the samples behind the saved tables are still there
earlier      sets aside the results of another study
upgrade      turns older stored runs into the present format
"""
