"""The observables of one measurement, in two ways: from the ratios of `flux.site_tables`, and from the worms.

`flux.rarity` chooses between the two. Here p stands for L and q for L*. A contact term is what one site adds to a
product beyond the product of its single estimates, as W(n+2,m)/W(n,m) - p² for L². The moments are the means over the
whole lattice that `reference.observables.MOMENTS` lists, and a slab is a correlator between the means of two planes.
A target is one phase at one τ, to which the run is reweighted, and N is the number of units of flux on all links.

`flux/__init__.py` defines the words leg, index, worm and linear.
"""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from flux.compiler import read
from flux.links import Walk
from flux.site_tables import Ratios
from flux.system import System
from reference import Lattice
from reference.observables import CORRELATORS, SLABS


def ratio_moments(system: System, walk: Walk) -> dict[str, Array]:
    """The moments on the configuration of this `walk`, as means over the sites of the `system`'s table `site_terms`.

    For linear quarks, `density` is only a small correction, which `flux.baryons` calls the rest. `flux.measurement`
    adds the pair worm's part to it, and usually `flux.recording` takes the density from the loops in its place.
    """
    terms, volume = system.site_terms, system.lattice.volume
    sums = lax.fori_loop(0, volume, lambda x, sums: sums + read(terms, read(walk.sites, x)), jnp.zeros(terms.shape[1]))
    # The columns are a site's L, L* and part of -S, its contact terms for (Σ L)² and S², and its charge. Only linear
    # quarks have two more. `flux.site_tables.SiteTables` makes them.
    p, q, minus_action, p_contact, action_contact, density, *of_baryons = sums / volume
    if of_baryons:
        count, contact = of_baryons
        # This is ⟨Q - Q(M-1)/(b-1)⟩/V, as in `flux.baryons.site_terms`.
        density = density - volume * density * count - contact
    elif system.lattice.has_time:
        # The links carry charge too. Each unit of flux has one leg L.
        density += (walk.by_kind()[:, 0] * system.link_charges).sum() / volume
    return {
        "polyakov": p,
        "polyakov_conj": q,
        "energy": -minus_action,
        "polyakov_squared": p**2 + p_contact / volume,
        "energy_squared": minus_action**2 + action_contact / volume,
        "density": density,
    }


def ratio_correlators(lattice: Lattice, ratios: Ratios, snapshots: Array, weights: Array) -> dict[str, Array]:
    """The correlators and the slabs, shaped (targets, distances), and the loops on the same configurations.

    Args:
        lattice: The lattice.
        ratios: The tables.
        snapshots: The sites' indices, shaped (configurations, sites).
        weights: Each configuration's reweighting factor for each target, shaped (configurations, targets).
    """
    p, q, pq, pp, qq = (table[snapshots] for table in ratios)
    contact = jnp.stack([pq - p * q, pp - p * p, qq - q * q]).mean(axis=2)
    extent = lattice.long_extent
    loops = jnp.stack([p, q]).reshape(2, -1, *lattice.extents)
    # The axes are: L or L*, the configuration, the lattice's long axis, the line along that, and the site on the line.
    lines = jnp.stack(
        [jnp.moveaxis(loops, 2 + axis, -1).reshape(2, len(p), -1, extent) for axis in lattice.long_axes], axis=2
    )

    def correlated(fields: Array, width: int) -> Array:
        """L L*, L L and L* L* by distance, from fields that are means over `width` sites."""
        a, b = jnp.fft.rfft(fields)
        power = jnp.stack([(left * right.conj()).real.mean(axis=(1, 2)) for left, right in ((a, b), (a, a), (b, b))])
        by_distance = (jnp.fft.irfft(weights.T @ power, extent) / extent)[..., : len(lattice.distances)]
        return by_distance.at[..., 0].add(contact @ weights / width)

    products = *correlated(lines, 1), *correlated(lines.mean(axis=3, keepdims=True), lines.shape[3])
    return dict(
        zip(CORRELATORS + SLABS, products, strict=True),
        slab_p=p.mean(axis=1) @ weights,
        slab_q=q.mean(axis=1) @ weights,
    )


def worm_moments(fugacities: Array, loops: Array, link_loops: Array, pairs: Array, links: Array) -> dict[str, Array]:
    """The moments with linear quarks, from the worms. Each argument but the first has the targets as its last axis.

    With M = hΣL + h̄ΣL* and B = Σ τ±ν L L* over the links, -S = B + M, and S² = B² + 2BM + M². The field worm measures
    M, and the pair worm B and M². The other two products would need more ends than a worm has. But τ ∂/∂τ brings down
    a factor B from e^-S, and a factor N from a flux state, whose weight goes as τ^N. So ⟨B O⟩ is the worm's estimate of
    O with each open state counted N times, which we write as [N O]:

        ⟨S²⟩ = [N B] + 2 [N M] + ⟨M²⟩

    With linear links, each term of B is divided by its link's weight, and this sum is (∂²Z/∂λ²)/Z as it stands.

    Args:
        fugacities: h and h̄.
        loops: ⟨L⟩ and ⟨L*⟩.
        link_loops: [N L] and [N L*].
        pairs: ⟨L L⟩, ⟨L L*⟩ and ⟨L* L*⟩, at each of the V displacements. So `pairs.shape[1]` is V.
        links: Its first two rows are ⟨B⟩/V and [N B]/V.
    """
    h, h_bar = fugacities
    p, q = loops
    pp, pq, qq = pairs.mean(axis=1)
    with_links = links[1] + 2 * (h * link_loops[0] + h_bar * link_loops[1])
    return {
        "polyakov": p,
        "polyakov_conj": q,
        "energy": -(links[0] + h * p + h_bar * q),
        "polyakov_squared": pp,
        "energy_squared": with_links / pairs.shape[1] + h**2 * pp + 2 * h * h_bar * pq + h_bar**2 * qq,
    }


def worm_correlators(lattice: Lattice, pairs: Array) -> dict[str, Array]:
    """The correlators and the slabs of this `lattice`, shaped (targets, distances).

    The `pairs` are ⟨L L⟩, ⟨L L*⟩ and ⟨L* L*⟩, shaped (3, displacements, targets).
    """
    pp, pq, qq = jnp.moveaxis(pairs, 2, 1).reshape(3, -1, *lattice.extents)
    products = jnp.stack([pq, pp, qq])
    # The axes are: the lattice's long axis, the product, the target, the distance along that axis, and all the others.
    planes = jnp.stack(
        [jnp.moveaxis(products, 2 + axis, 2).reshape(3, len(pq), lattice.long_extent, -1) for axis in lattice.long_axes]
    )
    # A correlator has no displacement across the axis, and a slab is the mean over all such displacements.
    forward = jnp.concatenate([planes[..., 0], planes.mean(axis=-1)], axis=1).mean(axis=0)
    distances = np.array(lattice.distances)
    return dict(zip(CORRELATORS + SLABS, (forward[..., distances] + forward[..., -distances]) / 2, strict=True))
