"""The model in its flux representation, which has no sign problem (Gattringer, arXiv:1104.2503).

Expand the two exponentials of each link, with l factors L_x L*_{x+ν} and l̄ factors L*_x L_{x+ν}. The integrals then
part by site:

    Z = Σ_{l,l̄} Π_{x,ν} τ₊ν^l τ₋ν^l̄ / (l! l̄!) · Π_x W(n_x, m_x)

n_x and m_x count the factors L and L* on the site x. The model enters only through tables such as W, so the compiled
code serves every model with the same kind of link.

A linear link, 1 + τ₊ν L_x L*_{x+ν} + τ₋ν L*_x L_{x+ν}, has the same sum with l + l̄ ≤ 1. So a unit can be added only to
an empty link, and there are no pairs l, l̄. Every weight is positive, even where the link changes sign on the group.

These words are used throughout:
    unit            one factor L_x L*_y on a link. N = Σ (l + l̄) counts the units, and the tables call N `links`.
    leg             one of a unit's two factors. Its kind is 0 for L and 1 for L*.
    index           a site's counts (n, m) as the one number n · size + m, by which tables are looked up
    worm            a configuration with one or two extra factors L or L*, which are its ends. It is open while it
                    has them, and closed once they are gone. The field worm has one end, and the pair worm two.
    hop             a move of one end, the head, to a neighbour
    exit            one of the five ways in which a head can leave a site, such as by adding a unit or removing one.
                    The way by which it came is its entrance. `moves/exits` lists them.
    turn            a batch of worms, perhaps a sweep, and the estimators on the configuration that they leave
    measurement     the mean over many turns of one chain. A round is one measurement by every chain.
    target          one phase at one τ, to which a run is reweighted. A plain run has only one.
    ratios          the estimators that are ratios of site weights, such as W(n+1,m)/W(n,m) for ⟨L⟩
    linear          of a model whose factor on a site is exp(hL + h̄L*), with no μ on the links, so that the loops
                    give its density. That says nothing of its links, which may be linear or exponential.
    has_time        of a lattice whose links along the last axis, t, may have other couplings than the rest

Read in this order:
    configuration                   the paper's own form, which is plain and slow
    weights, system, links          W(n,m), the other tables, and how l and l̄ are stored
    moves/                          exits, hop, the two worms and the sweep
    site_tables, estimators         the observables
    quarks, baryons                 the density, where the loops do not give it well
    rarity, control_variates        which estimator is safe, and how noise is taken out of it
    schedule, measurement           one measurement of one chain
    tuning, setup                   the parameters of that measurement
    sampler, recording              all chains together, and what is stored of them
    mean_field, ensemble, stages,   crossing a first-order transition,
    multicanonical                  with the weight from `transition_matrix`

`compiler` and `random` hold no physics.
"""
