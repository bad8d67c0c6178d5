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
