"""Users' own code and files, as methods.

scripted       what all methods from a user's script share, and what is left of one without the script
adapter        a user's `Method` as an `Algorithm`
chains         runs its `start` and `advance`; measurements and results check what it returns
custom         methods from plain functions; remedy has `CustomRemedy`
code           takes a user's functions to the workers; fingerprint tells whether they have changed
given          means and histories that were read from files
"""
