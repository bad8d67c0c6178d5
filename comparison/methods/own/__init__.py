"""Users' own code and files, as methods.

scripted.py       what all methods from a user's script share, and what is left of one without the script
adapter.py        a user's `Method` as an `Algorithm`
chains.py         runs the `start` and `advance` of that `Method`
measurements.py   checks what its `advance` returns
results.py        checks what its `analyse` returns
custom.py         methods from plain functions: `CustomSampler` and `CustomLangevin`
remedy.py         a third such method, `CustomRemedy`
code.py           takes a user's functions to the workers
fingerprint.py    tells whether those functions have changed
given.py          means and histories that were read from files
"""
