"""What a contraction starts from, `Grid`, and what it returns, `Sums`.

Each factor of the weight is a `Jet` in the strength ε of a source. So Z comes with its first two derivatives, which
give the mean and the variance of whatever the source couples to.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reference import site
from reference.action import log_factor
from reference.groups import Group
from reference.jet import Jet
from reference.lattice import Lattice
from reference.models.model import EXPONENTIAL
from reference.point import Point


class Source(NamedTuple):
    """A deformation of the weight by ε.

    Attributes:
        site: The node's weight in the quadrature times the site's factor f, on each node, as a function of ε.
        link_rates: ∂ ln τ±ν/∂ε for each direction, or one number for all.
    """

    site: Jet
    link_rates: np.ndarray | float = 0


class Sums(NamedTuple):
    """The result of a contraction.

    Attributes:
        totals: Z, with each of the grid's sources.
        site: The weight with which one site lies on each node.
        pairs: ⟨L L*⟩, ⟨L L⟩ and ⟨L* L*⟩ at the distances 0, 1, … The list may end where they no longer change.
        log_scale: What the contraction took out of ln Z to stay within the range of floats.
    """

    totals: list[Jet]
    site: np.ndarray
    pairs: list[np.ndarray]
    log_scale: float = 0.0


class Grid(NamedTuple):
    """The Boltzmann factors on the nodes of one quadrature rule.

    Attributes:
        lattice: The lattice to sum over.
        group: The group that the nodes lie in.
        haar: The weight of each node in the Haar measure.
        loop: L on each node. On a contour of radius r, the sites' factors are taken at rL and L*/r, but this stays L.
        couplings: τ±ν, for the directions +1, -1, +2, -2 and so on.
        sources: Those that couple to Σ L and to λ, and also to μ unless the loops give the density.
        log_scale: What was taken out of ln Z/V to keep the factors within the range of floats.
        distances: Those at which correlators are wanted.
        has_linear_links: Whether a link weighs 1 + s, and not exp s.
        is_quenched: Whether a linear link's weight is replaced by its modulus.
    """

    lattice: Lattice
    group: Group
    haar: np.ndarray
    loop: np.ndarray
    couplings: np.ndarray
    sources: list[Source]
    log_scale: float
    distances: range
    has_linear_links: bool
    is_quenched: bool = False

    @classmethod
    def of(cls, point: Point, level: int, radius: float) -> Grid:
        """The grid for all observables.

        Args:
            point: The model, the lattice and the couplings.
            level: How fine the grid is, as in `Group.nodes`.
            radius: That of the contour, from `reference.rounding`.
        """
        loop, haar = point.model.group.nodes(level)
        couplings, factor = np.array(point.link_couplings), site.factor(point, loop, radius)
        norm = abs(haar * factor.value).sum()
        weights = haar / norm
        # The first source couples to Σ L. The second is λ, which also multiplies every τ, so its links have the rate 1.
        sources = [Source(Jet.tilted(weights * factor.value, loop)), Source(factor.scaled(weights), 1)]
        if not point.model.loops_give_density:
            charges = np.array(point.model.link_charges(point.lattice.of_loops.dimension))
            sources.append(Source(site.factor(point, loop, radius, by_mu=True).scaled(weights), charges))

        # `site.factor` is f times some constant. Comparing the two on the node where f is largest gives that constant.
        top = abs(factor.value).argmax()
        log_f = log_factor(point.species, loop[top] * radius, loop[top].conj() / radius, np).real
        log_scale = log_f + np.log(norm / abs(factor.value[top]))
        if point.model.links == EXPONENTIAL:
            # These are the largest exponents of a site's links, which `link` takes out.
            log_scale += abs(_of_modulus(couplings)).sum() * abs(loop).max() ** 2
        lattice, model = point.lattice, point.model
        return cls(
            lattice, model.group, haar, loop, couplings, sources, log_scale, lattice.distances, model.has_linear_links
        )

    def for_pressure(self, quenched: bool) -> Grid:
        """The grid for Z alone, or if `quenched` for Z_pq, which integrates the modulus of the weight."""
        weights, couplings = self.sources[0].site.value, self.couplings
        if quenched:
            weights, couplings = abs(weights), couplings if self.has_linear_links else _of_modulus(couplings)
        sources = [Source(Jet.constant(weights))]
        return self._replace(couplings=couplings, sources=sources, distances=range(0), is_quenched=quenched)

    def link(self, source: Source, axis: int, double: bool = False) -> Jet:
        """A link's factor, as a matrix from the nodes of one site to those of the next.

        An exponential is divided by a bound on its modulus.

        Args:
            source: Says how τ changes with ε.
            axis: The link's axis.
            double: Whether to include the link back, which joins the same two sites along an extent of 2.
        """
        product = np.outer(self.loop, self.loop.conj())
        # Two exponentials make one, whose s is the sum of theirs.
        merged = double and not self.has_linear_links

        def hopping(couplings: np.ndarray) -> np.ndarray:
            forward, backward = couplings.reshape(-1, 2)[axis]
            # Real matrices multiply faster, so s is kept real where it is.
            if merged or forward == backward:
                return (2 if merged else 1) * (forward + backward) * product.real
            return forward * product + backward * product.conj()

        s, slope = hopping(self.couplings), hopping(self.couplings * source.link_rates)
        if self.has_linear_links:
            link = Jet(abs(1 + s) if self.is_quenched else 1 + s, slope, 0 * slope)
            return link * link.map(np.transpose) if double else link
        bound = (4 if double else 2) * abs(_of_modulus(self.couplings)[2 * axis]) * product.real.max()
        return Jet.tilted(np.exp(s - bound), slope)

    def loop_products(self, joint: np.ndarray) -> np.ndarray:
        """⟨L L*⟩, ⟨L L⟩ and ⟨L* L*⟩ from the `joint` weight of two sites' nodes, averaged over both orders."""
        p, q = self.loop, self.loop.conj()
        return np.array([(p @ joint @ q + q @ joint @ p) / 2, p @ joint @ p, q @ joint @ q]) / joint.sum()

    def sums(self, totals: list[Jet], neighbours: np.ndarray, log_scale: float = 0.0) -> Sums:
        """The result on a lattice whose correlators have only the distances 0 and 1.

        Args:
            totals: As in `Sums`.
            neighbours: The joint weight of the nodes of two neighbours along a long axis.
            log_scale: As in `Sums`.
        """
        alone = neighbours.sum(axis=1)
        return Sums(totals, alone, [self.loop_products(np.diag(alone)), self.loop_products(neighbours)], log_scale)


def _of_modulus(couplings: np.ndarray) -> np.ndarray:
    """The couplings of the modulus of the links' factors: (τ₊ν + τ₋ν*)/2 forwards, and its conjugate backwards."""
    return (couplings + couplings.reshape(-1, 2)[:, ::-1].ravel().conj()) / 2
