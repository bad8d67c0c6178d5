"""What a configuration of a model is. A user's method moves configurations, and `Point.action` takes them."""

from __future__ import annotations

from typing import Any, NamedTuple

from reference.groups import Group
from reference.lattice import Lattice


class SiteAngles(NamedTuple):
    """The configuration of a spin model: at each site, the phases of the independent eigenvalues of P."""

    group: Group
    # What messages and a user's measurements call it.
    name: str = "angles"

    def shape(self, lattice: Lattice) -> tuple[int, ...]:
        """That of one configuration on this `lattice`: (rank, sites)."""
        return self.group.rank, lattice.volume

    def starts(self, lattice: Lattice, sector: int | None, count: int, random: Any) -> Any:
        """Real configurations for walkers to start from, along a first axis.

        Args:
            lattice: Gives the number of sites.
            sector: The element of the group's centre at which all loops start, or None for a disordered start.
            count: How many to make.
            random: A NumPy generator.
        """
        angles = self.group.starting_angles(sector, count * lattice.volume, random)
        return angles.reshape(self.group.rank, count, lattice.volume).swapaxes(0, 1)


class Links(NamedTuple):
    """The configuration of a gauge theory: an N×N matrix on each link."""

    group: Group
    name: str = "links"

    def shape(self, lattice: Lattice) -> tuple[int, ...]:
        """That of one configuration on this `lattice`: (2, N_x, N_t, N, N), with the links in space first."""
        return 2, *lattice.extents, self.group.largest_loop, self.group.largest_loop

    def starts(self, lattice: Lattice, sector: int | None, count: int, random: Any) -> Any:
        """Unitary configurations, along a first axis. The arguments are as in `SiteAngles.starts`."""
        # Imported here, so that `import reference` loads no NumPy.
        import numpy as np

        size = self.group.largest_loop
        gaussian = random.normal(size=(count, *self.shape(lattice), 2)) @ [1, 1j]
        # The unitary factor of a Gaussian matrix follows the Haar measure. An ordered start is near the unit matrix.
        left, _, right = np.linalg.svd(gaussian if sector is None else np.eye(size) + 0.1 * gaussian)
        links = left @ right
        if not self.group.is_abelian:
            links /= np.linalg.det(links)[..., None, None] ** (1 / size)
        # Each Polyakov loop has one link at t = 0. This turns all loops, and leaves every plaquette as it is.
        links[:, 1, :, 0] *= self.group.centre[sector or 0]
        return links
