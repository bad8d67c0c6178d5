"""Complex Langevin for the original action (Parisi, Phys. Lett. B 131, 393; Aarts and James, arXiv:1112.4655).

At μ ≠ 0 the action is complex, and its drift takes P out of SU(3) into SL(3,ℂ). So L and L* are continued to
p = Tr P and q = Tr P⁻¹. With the local fields u = -∂S/∂p and v = -∂S/∂q, and traceless Hermitian noise W,

    dP = (X dt + i√2 dW) P,        X = the traceless part of vP⁻¹ - uP.

A finite step takes P to exp(X dt + i√2 dW) P. On U(1), P is a number and no trace is taken out.

Read in this order:
    action, quarks                  the local fields and the drift
    bounds, steps, noise            the drift's size at real angles, which sets the steps, and the random numbers
    schemes/                        the integrators; the default is `splitting`, with `eigenvalues`, or on U(1) `heun`
    matrices                        the algebra of `schemes/matrix`
    measure, generator, probes      the observables, and what the diagnostics need
    sampler                         the chains
    symmetrised                     reweighting from κ = 0
"""
