"""What Langevin needs of a gauge theory in 1+1 dimensions. `langevin.schemes.matrix` takes the steps.

An array over the links is flat. Its indices, from the slowest, are the direction, t, x and the walker, with the links
in space first. An array over the sites is like one half of that, and its first row, t = 0, is an array over the loops.

    geometry    which link lies where
    action      the force on each link
    measure     the observables, and what the diagnostics need
"""
