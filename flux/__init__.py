"""The model in its flux representation, which has no sign problem (Gattringer, arXiv:1104.2503).

Expand the two exponentials of each link, with l factors L_x L*_{x+ν} and l̄ factors L*_x L_{x+ν}. The integrals then
part by site:

    Z = Σ_{l,l̄} Π_{x,ν} τ₊ν^l τ₋ν^l̄ / (l! l̄!) · Π_x W(n_x, m_x)

n_x and m_x count the factors L and L* on the site x. Each is a leg of a unit of flux, and N = Σ (l + l̄) counts the
units. The model enters only through tables, so the compiled code serves every model.

A worm is a configuration with one or two extra factors L or L*, its ends. A hop moves one end, the head, to a
neighbour. A turn runs a batch of worms and perhaps a sweep, a measurement averages over many turns, and a round is one
measurement by every chain. Where the code counts links, it counts N. A target is one phase at one τ that a run is
reweighted to; a plain run has only one.

Read in this order:
    configuration                   the paper's own form, which is plain and slow
    weights, links                  W(n,m), and how l and l̄ are stored
    moves/                          exits, hop, the two worms and the sweep
    site_tables, estimators         the observables,
    quarks, baryons                 and the density
    rarity, control_variates        which estimator is safe, and how noise is taken out of it
    schedule, measurement,
    tuning, setup                   one measurement of one chain, and its parameters
    sampler                         all chains together
    mean_field, ensemble, stages,   crossing a first-order transition,
    multicanonical                  with the weight from `transition_matrix`
"""
