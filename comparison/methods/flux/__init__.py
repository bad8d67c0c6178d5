"""The method `flux`, which is the truth wherever there is no exact value. The package `flux` does its sampling.

Read in this order:
    method          which points share a simulation, and how its samples become an outcome
    checks          what a run must have seen before its errors can be trusted
    weighted        from the weighted measurements of a multicanonical run to plain series
    phases          each of two coexisting phases by itself
    any_tau         such a run, reweighted to any τ near its own
    transition      the tables about the transition, which come from `curves` and `fisher_zeros`
"""

from comparison.methods.flux.method import Flux, last_configuration

__all__ = ["Flux", "last_configuration"]
