"""A periodic lattice, and the ways to write one."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from reference.errors import InputError
from reference.plain import plain

MAX_DIMENSION = 4
# At these limits a simulation needs a few gigabytes, and correlators fill thousands of rows.
MAX_EXTENT, MAX_VOLUME = 10_000, 2**20

_SUPERSCRIPTS = str.maketrans({"¹": "^1", "²": "^2", "³": "^3", "⁴": "^4", "×": "x"})


@dataclass(frozen=True, order=True)
class Lattice:
    """A periodic lattice. `extents` is empty for a single site, and sites are numbered in C order.

    A point whose model has other links along the last axis, t, sets `has_time`. A gauge theory sets `has_links` too.
    Its lattice is N_x × N_t, and has one Polyakov loop for each x, so its `volume` is N_x.
    """

    extents: tuple[int, ...]
    has_time: bool = False
    has_links: bool = False

    def __post_init__(self) -> None:
        if self.dimension > MAX_DIMENSION:
            raise InputError(f"lattice {self} has more than {MAX_DIMENSION} dimensions")
        if any(extent < 2 for extent in self.extents):
            raise InputError(f"lattice {self} has an extent below 2; a single site is written 1")
        if math.prod(self.extents) > MAX_VOLUME or self.longest > MAX_EXTENT:
            raise InputError(f"lattice {self} is past the limit of {MAX_VOLUME} sites, {MAX_EXTENT} along one axis")

    @classmethod
    def parse(cls, shape: Lattice | str | int | Sequence[int]) -> Lattice:
        """Read a `shape` such as `10x10x10`, `10^3`, `6` (a ring), `1` (a single site) or a tuple of extents."""
        if isinstance(shape, Lattice):
            return shape
        shape = plain(shape)
        written = "x".join(map(str, shape)) if isinstance(shape, (tuple, list)) else str(shape)
        extents: list[int] = []
        text = written.lower().translate(_SUPERSCRIPTS).replace("**", "^")
        for factor in re.split(r"[x*]", text):
            # An extent with an optional power, such as 10 or 10^3. The bounds on the digits keep out absurd numbers.
            match = re.fullmatch(r"\s*([0-9]{1,18})\s*(?:\^\s*([1-9]))?\s*", factor)
            if not match:
                raise InputError(f"lattice {written!r} is not a shape such as 10x10x10, 10^3, 6 or 1")
            extents += [int(match[1])] * int(match[2] or 1)
        return cls(() if extents == [1] else tuple(extents))

    def __str__(self) -> str:
        return "x".join(map(str, self.extents)) or "1"

    @property
    def dimension(self) -> int:
        """The number of axes, which is 0 for a single site."""
        return len(self.extents)

    @property
    def volume(self) -> int:
        """V, the number of Polyakov loops. In a spin model each site has one."""
        return math.prod(self.of_loops.extents)

    @property
    def matrices(self) -> int:
        """The number of matrices in a configuration: one on each link of a gauge theory, and else on each site."""
        return math.prod(self.extents) * (self.dimension if self.has_links else 1)

    @property
    def of_loops(self) -> Lattice:
        """The lattice that the Polyakov loops lie on: a ring in a gauge theory, and otherwise this one."""
        return Lattice(self.extents[:1]) if self.has_links else self

    @property
    def longest(self) -> int:
        """The largest extent."""
        return max(self.extents, default=1)

    @property
    def long_axes(self) -> tuple[int, ...]:
        """The axes along which correlators are measured: the longest ones, leaving out t unless it is the only one."""
        return tuple(axis for axis, extent in enumerate(self._spatial) if extent == self.long_extent)

    @property
    def long_extent(self) -> int:
        """The extent of the `long_axes`."""
        return max(self._spatial, default=1)

    @property
    def _spatial(self) -> tuple[int, ...]:
        return self.extents[:-1] if self.has_time and self.dimension > 1 else self.extents

    @property
    def distances(self) -> range:
        """The distances of the correlators. A single site has none."""
        return range(self.long_extent // 2 + 1 if self.extents else 0)

    @cached_property
    def neighbours(self) -> Any:
        """Each site's neighbours, shaped (sites, directions). The directions are +1, -1, +2, -2 and so on."""
        # Imported here, so that `import reference` loads no NumPy.
        import numpy as np

        sites = np.arange(self.volume, dtype=np.int32).reshape(self.extents)
        table = [np.roll(sites, shift, axis).ravel() for axis in range(self.dimension) for shift in (-1, 1)]
        return np.array(table, np.int32).reshape(-1, self.volume).T
