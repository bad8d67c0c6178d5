"""One configuration of a gauge theory, measured as `langevin.measure` and `langevin.probes` do for a spin model."""

from __future__ import annotations

import math
from operator import add

import jax.numpy as jnp
from jax import Array

from langevin import generator, measure
from langevin.action import Loops
from langevin.links.action import LinkAction
from langevin.matrices import norm, trace_of_product, unitarity
from langevin.probes import AtSites, eigenvalues_of, height_of, log_inverse_phase, summarised
from reference.action import Derivatives, moments_from, site_derivatives
from reference.arrays import Complex
from reference.compiler import stored


def moments(action: LinkAction, loops: Loops, plaquettes: tuple[Complex, Complex]) -> Array:
    """The moments of this `action`, from its `loops` and its `plaquettes`.

    The plaquettes are each Tr U_p + Tr U_p⁻¹: at this instant, and as the mean over the last step. A plaquette may fly
    far out and back within one step. An instant would catch that rarely, as a spike, while the mean counts it evenly.
    """
    of_quarks = stored(lambda: site_derivatives(action.quarks.species, *loops))
    p, q, by_lambda, twice, by_mu = map(Complex.joined, action.quarks.means([*loops, *of_quarks]))
    now, averaged = map(Complex.joined, action.quarks.means(plaquettes))
    in_space, in_time = action.lattice.extents
    coupling = action.tau.joined() * in_time
    # The square of the energy needs the instant.
    values = moments_from(in_space, p, q, Derivatives(by_lambda + coupling * now, twice, by_mu))
    values["energy"] = -(by_lambda + coupling * averaged)
    return measure.stacked(action, values | {"plaquette": averaged / (2 * action.model.group.largest_loop)})


def observables(action: LinkAction, moments: Array, loops: Loops) -> dict[str, Array]:
    """By name, the means of the `moments` over the walkers of this `action`, and the correlators of the `loops`."""
    means = dict(zip(measure.names_of(action), moments.mean(axis=1), strict=True))
    return means | measure.correlators(action.quarks, loops)


def probes(action: LinkAction, links: Complex) -> dict[str, Array]:
    """The probes of this `action` at these `links`. `reference.probes` says what they mean in a gauge theory."""
    group, grid, quarks = action.model.group, action.geometry, action.quarks
    plaquettes, paths = action.plaquettes(links), action.polyakov_loops(links)
    force, loops, _ = action.force_from(links, plaquettes, paths)
    of_plaquettes, of_paths = plaquettes.traces, paths.traces
    traces = add(*of_plaquettes)

    # Each site stands for one of its loop's N_t links, which moves as dP = X P dt.
    in_time = grid.directions(force)[1]
    moves = stored(lambda: [trace_of_product(in_time, matrix).astype(float) for matrix in paths])
    once = (Loops(moves[0], moves[1] * -1.0) + of_paths * -group.casimir) * grid.in_time

    # X = -i ∇S. A plaquette's trace has ∇² = -C for each of its 4 links.
    squared = stored(lambda: grid.leaving(trace_of_product(force, force)).astype(float) * -1.0)
    _, of_quarks = generator.action_gradients(quarks, loops, quarks.fields(loops))
    laplacian = stored(lambda: traces * action.tau * (4 * group.casimir) + action.every_row(of_quarks))

    # The tiny term avoids 0/0 where all couplings are zero.
    bound = action.largest_force * math.sqrt(group.largest_loop) + 1e-30
    drift = jnp.sqrt(jnp.maximum(*grid.directions(stored(lambda: norm(force))))) / bound
    height = jnp.maximum(*(height_of(eigenvalues_of(group, closed)) for closed in (of_plaquettes, of_paths)))
    at_sites = AtSites(drift, height, once, [], group.metric(*of_paths)[1] * grid.in_time, [squared, laplacian])

    # Of the plaquettes' weight, only the part with Im τ has a phase on the group.
    total = action.by_walker(traces.joined()).sum(axis=0)
    logarithm = log_inverse_phase(quarks, loops) - 1j * action.tau.im * total
    return summarised(quarks, of_paths, at_sites, logarithm) | {"unitarity": unitarity(links)}
