"""How severe the sign problem is at a point: ln(Z/Z_pq), where Z_pq integrates the modulus of the weight.

That is extensive, so on a large lattice no run can see the average phase itself. But Z = Z_pq at μ = 0, and

    ln(Z/Z_pq) = V ∫₀^μ dμ' (n - n_pq),        ln Z/V = ln Z₁ + ∫₀^τ dτ' ∂(ln Z/V)/∂τ' at μ = 0 + ∫₀^μ dμ' n,

where n is the density from flux, n_pq that of the phase-quenched theory, and Z₁ is for one site at μ = 0.

Read in this order:
    routes      which way each point takes: quadrature, its own average phase, or the integrals
    paths       one integral, and the nodes that it still wants
    nodes       the run at each node, and its result
"""
