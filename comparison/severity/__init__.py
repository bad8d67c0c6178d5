"""How severe the sign problem is at a point: ln(Z/Z_pq), where Z_pq integrates the modulus of the weight.

That grows with the volume V, so on a large lattice no run can see the average phase Z/Z_pq itself. But Z = Z_pq at
μ = 0, and the derivative of ln Z/V by μ is the density. With n from flux, and n_pq from a phase-quenched run,

    ln(Z/Z_pq) = V ∫₀^μ dμ' (n - n_pq).

The pressure ln Z/V is given too. It starts from τ = μ = 0, where the sites are independent and each has the partition
function Z₁. It is integrated first along τ at μ = 0, and then along μ:

    ln Z/V = ln Z₁ + ∫₀^τ dτ' ∂(ln Z/V)/∂τ' + ∫₀^μ dμ' n.

Where a linear link changes sign, Z and Z_pq differ even at μ = 0. Each then has its own integral along τ.

Each value of an integrand needs a run of its own, which is called a node.

At complex couplings both take |Z|, and there are no integrals, since flux has a sign problem there too.

Read in this order:
    routes      which way a point takes: the exact solution, the average phase measured directly, or the integrals
    paths       one integral, and the further nodes that it needs
    nodes       the run at each node, and its result
"""
