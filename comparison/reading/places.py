"""Which method, point and step size a row belongs to: from its labels, or from the flags."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from comparison.reading import numerals, text
from reference import Lattice, Model, Point
from reference.couplings import COUPLINGS
from reference.models import DEFAULT, named

UNNAMED = "user"
# What a report can still show.
LONGEST_NAME = 200

# A method at a point.
Where = tuple[str, Point]


class Place(NamedTuple):
    """A step of zero means that there is none. `without_phase` marks the second reading of a weighted history."""

    method: str
    point: Point
    step: float
    without_phase: bool = False

    @property
    def where(self) -> Where:
        return self[:2]

    def __str__(self) -> str:
        return f"{self.method} at {self.point}, step size: {self.step or 'none'}"


class Placer:
    """`flags` are what the caller gave for all rows, and `models` are the user's own.

    A coupling is taken for one in the flags, in `near` or in an earlier row, if they are equal in single precision.
    """

    def __init__(self, flags: dict[str, Any], models: Mapping[str, Model], near: Iterable[Point]) -> None:
        self.flags, self._models = flags, models
        known = [given.get(name, 0.0) for given in [*map(vars, near), flags] for name in COUPLINGS]
        # The first spelling of each number and of each method's name.
        self._first: dict[Any, Any] = {np.float32(value): value for value in known}

    def place(self, labels: Mapping[str, str]) -> Place:
        """Raises ValueError."""
        given = {name: self._coupling(labels[name]) for name in COUPLINGS if name in labels}
        if written := labels.get("model"):
            # SU(3) Polyakov loop model is su3.
            plain = re.sub(r"_?\((3)\)|_(?:spin|polyakov|loop|model)", r"\1", text.name_of(written))
            given["model"] = named(written if written in self._models else plain, self._models)
        for name, value in given.items():
            if self.flags.get(name, value) != value:
                raise ValueError(f"{name} is {value}, which --{name} contradicts; leave the flag out")
        given = self.flags | given
        for name in set(COUPLINGS).difference(given):
            raise ValueError(_nothing_gives(name) + f". As for beta, {text.BETA}" * (name == "tau"))
        method = text.readable("the method's name", labels.get("method", UNNAMED))
        if not 0 < len(method) <= LONGEST_NAME:
            raise ValueError(f"a method's name must have 1 to {LONGEST_NAME} characters")
        step = self._coupling(labels["step"]) if numerals.is_filled(labels.get("step", "")) else 0.0
        if not 0 <= step < 1:
            raise ValueError("a step size must be from 0 to below 1. If it counts sweeps, give --columns NAME=sweep")
        point = Point(self.lattice(labels), given["tau"], given["kappa"], given["mu"], given.get("model", DEFAULT))
        return Place(self._first.setdefault(text.folded(method), method), point, step)

    def lattice(self, labels: Mapping[str, str]) -> Lattice:
        """All that gives it must agree. A single number is a ring, or a cube if something gives the dimension."""
        dimension = int(numerals.number(labels.get("dimension", "0"))) or self.flags.get("dimension")
        along_axes = "x".join(labels[axis] for axis in ("nx", "ny", "nz", "n4") if axis in labels)
        whole = [labels.get("lattice"), along_axes, self.flags.get("lattice")]
        if "extent" in labels and not dimension and not any(whole):
            raise ValueError("an extent L needs the dimension; give --dimension 3 for cubes, or 1 for rings")
        found = set()
        for written in filter(None, [*whole, labels.get("extent")]):
            lattice = _shape(str(written))
            found.add(Lattice(lattice.extents * dimension) if dimension and lattice.dimension == 1 else lattice)
        if len(found) != 1:
            conflict = "two lattices are given; give --dimension, or leave out --lattice, or give --columns NAME=ignore"
            raise ValueError(conflict if found else _nothing_gives("lattice"))
        return found.pop()

    def _coupling(self, written: str) -> Any:
        value = numerals.number(written)
        return self._first.setdefault(np.float32(value), value)


def _shape(written: str) -> Lattice:
    """Also 4.0e+00, (2, 2, 1) and $4^{3}$, as NumPy, pandas and LaTeX write them."""
    written = re.sub(r"\d+\.\d*(e\+\d\d)?", lambda found: f"{float(found[0]):g}", written)
    written = re.sub(r"[$'(){}\[\]]|,\)", "", written).strip()
    written = re.sub(r"(?<=\d)[\s,]+(?=\d)|\\times", "x", written)
    return Lattice.parse(re.sub(r"x1\b", "", written))


def _nothing_gives(name: str) -> str:
    return f"nothing gives {name}; give --{name} for all rows, or --columns NAME={name} for a column that has it"
