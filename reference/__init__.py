"""The Polyakov loop models, what is known about them exactly, and what all samplers share.

Read in this order:
    models/model, models/quark      the partition function, and the quarks' factor on a site
    groups/, haar                   SU(3), SU(2), Z(3) and U(1), and integrals over one SU(3) matrix
    lattice, couplings, point       where a method runs
    action, gauge                   S in the original variables, against which the samplers are tested
    models/observables, observables what is compared, and how it follows from what a sampler measures
    jet, site, rounding             derivatives by a source, a site's factor on a grid, and what cancellation costs
    contractions/, exact            exact values on small lattices
    graphs, small_tau               the series in τ
    sampling, weighted              a sampler's interface, and measurements with weights
    statuses                        the words for a value's status and a method's verdict

The rest can be read when it is met:
    events, spin_events, probes     what a run may have missed, and what Langevin records for its diagnostics
    peaks, ising, cost              where a curve peaks, scaling at an end point, and what an answer costs
    compiler, arrays, cache         fast code from JAX, with no physics
    errors, plain, notation, text   bad input, arrays given as numbers, numbers as text, and file names
"""

from reference.errors import InputError
from reference.lattice import Lattice
from reference.models import Model
from reference.models.quark import Quark
from reference.point import Point

__all__ = ["InputError", "Lattice", "Model", "Point", "Quark"]
