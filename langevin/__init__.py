"""Complex Langevin for the original action (Parisi, Phys. Lett. B 131, 393; Aarts and James, arXiv:1112.4655).

At μ ≠ 0 the action is complex, and its drift takes P out of SU(3) into SL(3,ℂ). So L and L* are continued to the
"loops" p = Tr P and q = Tr P⁻¹. With the "local fields" u = -∂S/∂p and v = -∂S/∂q, and traceless Hermitian noise W,

    dP = (X dt + i√2 dW) P,        X = the traceless part of vP⁻¹ - uP.

A finite step takes P to exp(X dt + i√2 dW) P. On U(1), P is a number and no trace is taken out.

A chain runs several independent copies of a small lattice, its "walkers". An array over the sites is flat, with the
walker as its fastest index. You may ignore `@stage` and `stored`, which change only the speed (see `compiler`).

Read in this order:
    action, neighbours              the local fields and the drift
    quarks, linear_links            the parts of those that have poles
    bounds, steps, noise            the drift's size at real angles, the spacing of measurements, the random numbers
    schemes/                        the ways to take a step; they use `eigenvalues` and `matrices`
    remedies, links/                cooling and stabilisation, and the gauge theories, for `schemes/matrix`
    measure, generator, probes      the observables, and what the diagnostics need
    rounds, sampler                 one measurement of one chain, and all the chains
    batched                         all the chains in one call, on a GPU
    symmetrised                     reweighting from κ = 0
    external                        the same measurements on configurations from another program
"""
