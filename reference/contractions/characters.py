"""The contraction of a gauge theory in 1+1 dimensions, by its characters χ_r, whose dimensions are d_r.

Write a plaquette's factor as exp τ(Tr U + Tr U⁻¹) = Σ_r d_r a_r χ_r(U). The links in space between two Polyakov loops
then integrate to Σ_r a_r^N_t χ_r(P) χ*_r(P′). What remains is a ring of loops, so

    Z = Tr T^N_x,        T_rs = a_r^N_t ∫ dP χ*_r f χ_s.

The grid does the integrals in a_r and in T.
"""

from __future__ import annotations

import math
from functools import partial
from operator import matmul, mul

import numpy as np

from reference.contractions.grid import Grid, Sums
from reference.contractions.transfer import FLAT
from reference.jet import Jet

# A character is left out if its weight is below this share of the largest. All of those together change a value by
# less than the least error that `reference.rounding` gives it.
NEGLIGIBLE = 1e-14


def ring_of_loops(grid: Grid) -> Sums:
    """The sum over the `grid` for N_x × N_t. After the totals of the grid's sources comes that of a change in τ."""
    length, weight = grid.lattice.volume, grid.sources[0].site.value
    characters, link, log_scale = expansion(grid)

    between_characters = partial(_between, characters)
    plain = link.value[:, None] * between_characters(weight)
    largest = abs(np.linalg.eigvals(plain)).max()
    plain, link, log_scale = plain / largest, link.scaled(1 / largest), length * (log_scale + np.log(largest))
    if not grid.distances:
        # Only Z is wanted.
        return Sums([Jet.constant(np.trace(np.linalg.matrix_power(plain, length)))], weight, [], log_scale)

    def total(site: Jet, tau_slope: complex) -> Jet:
        sourced_link = Jet(link.value, tau_slope * link.first, tau_slope**2 * link.second)
        return (sourced_link[:, None] * site.map(between_characters)).power(length, matmul).map(np.trace)

    totals = [total(source.site, (grid.couplings * source.link_rates)[0]) for source in grid.sources]
    totals.append(total(Jet.constant(weight), 1))

    # These are T with a factor L or L* on its site.
    p, q = (link.value[:, None] * between_characters(weight * loop) for loop in (grid.loop, grid.loop.conj()))
    rest_of_ring = np.linalg.matrix_power(plain, length - 1) * link.value
    alone = weight * np.sum(characters * (rest_of_ring @ characters.conj()), axis=0)
    on_one_site = np.array([abs(grid.loop) ** 2, grid.loop**2, grid.loop.conj() ** 2]) @ alone / alone.sum()
    pairs, p_onward, q_onward = [on_one_site], p, q
    for distance in grid.distances[1:]:
        back = np.linalg.matrix_power(plain, length - distance - 1)
        # Tr AB is the sum of A · Bᵀ. ⟨L L*⟩ equals ⟨L* L⟩, since the ring has no direction.
        p_back, q_back = (p @ back).T, (q @ back).T
        pairs.append(np.sum([p_onward * q_back, p_onward * p_back, q_onward * q_back], axis=(1, 2)) / totals[0].value)
        p_onward, q_onward = p_onward @ plain, q_onward @ plain
        if distance > 1 and abs(pairs[-1] - pairs[-2]).max() < FLAT:
            break
    return Sums(totals, alone, pairs, log_scale)


def transfer_matrix(grid: Grid) -> np.ndarray:
    """T on this `grid`, up to a constant factor."""
    characters, link, _ = expansion(grid)
    return link.value[:, None] * _between(characters, grid.sources[0].site.value)


def _between(characters: np.ndarray, site: np.ndarray) -> np.ndarray:
    """∫ dP χ*_r f χ_s, where `site` is f times each node's weight."""
    return characters.conj() * site @ characters.T


def expansion(grid: Grid) -> tuple[np.ndarray, Jet, float]:
    """The terms of a link between two loops that matter on this `grid`.

    Returns:
        χ_r on each node, a_r^N_t over its largest modulus as a function of a change in τ, and ln of that modulus.
    """
    tau, in_time = grid.couplings[0], grid.lattice.extents[1]
    # A character's value at P = 1 is its dimension.
    size, degree = grid.group.largest_loop, highest_degree(tau)
    characters, dimensions = _characters(size, grid.loop, degree), _characters(size, np.array(size), degree)
    action = 2 * grid.loop.real
    plaquette = Jet.tilted(grid.haar * np.exp(tau * action), action)
    coefficients = plaquette.map(lambda weight: characters.conj() @ weight / dimensions)
    largest = abs(coefficients.value).max()
    link = coefficients.scaled(1 / largest).power(in_time, mul)
    # By Cauchy and Schwarz, ∫ dP |f| |χ_r|² bounds what the sites make of a character.
    on_sites = abs(characters) ** 2 @ abs(grid.sources[0].site.value)
    kept = on_sites * (abs(link.value) + abs(link.first) + abs(link.second)) > NEGLIGIBLE
    return characters[kept], link[kept], in_time * math.log(largest)


def highest_degree(tau: complex) -> int:
    """The degree in L and L* past which a_r² is NEGLIGIBLE at this `tau`. It is like a Bessel function I_r(2τ)."""
    return int(10 + 5 * abs(tau))


def _characters(size: int, loop: np.ndarray, degree: int) -> np.ndarray:
    """Those of U(1), SU(2) or SU(3), by the `size` of P, at each value of the `loop` and up to this `degree`."""
    if size == 1:
        return np.array([loop ** float(charge) for charge in range(-degree, degree + 1)])
    # The symmetric powers of P have the generating function 1/det(1 - xP). Two zeros start the recurrence.
    symmetric = [0 * loop, 0 * loop, 0 * loop + 1]
    for _ in range(degree):
        third, second, first = symmetric[-3:]
        symmetric.append(loop * first - (second if size == 2 else loop.conj() * second - third))
    if size == 2:
        return np.array(symmetric[2:])
    # (p,0) ⊗ (0,q) is (p,q) and all that (p-1,0) ⊗ (0,q-1) holds.
    labels = [(p, q) for p in range(degree + 1) for q in range(degree + 1 - p)]
    return np.array(
        [symmetric[p + 2] * symmetric[q + 2].conj() - symmetric[p + 1] * symmetric[q + 1].conj() for p, q in labels]
    )
