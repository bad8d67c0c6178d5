"""Users' own code and files, as methods.

scripted.py       what all methods from a user's script share, and what is left of one without the script
adapter.py        a user's `Method` as an `Algorithm`
chains.py         runs the `start` and `advance` of that `Method`
jax_chains.py     compiles and runs those of a `JaxMethod`
jax_means.py      forms the means of a `JaxMethod` on its device
jaxprs.py         looks into what JAX has traced of a user's step
trees.py          stores a user's state and parameters
measurements.py   checks what its `advance` returns
results.py        checks what its `analyse` returns
custom.py         methods from plain functions: `CustomSampler` and `CustomLangevin`
remedy.py         a third such method, `CustomRemedy`
code.py           takes a user's functions to the workers
pickling.py       pickles them, or names the object that cannot be pickled
fingerprint.py    tells whether those functions have changed
given.py          means and histories that were read from files
"""
