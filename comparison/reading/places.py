"""Which method, point and step size a row belongs to: from its labels, or from flags such as `--mu`.

A row's labels are what its cells and the declarations above it say, as in {"mu": "0.5", "extent": "4"}.
`columns.LABELS` lists the keys.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from comparison.reading import numerals, text
from reference import Lattice, Model, Point
from reference.couplings import COUPLINGS, ORDERING
from reference.models import DEFAULT, named

# The name of the method whose rows name none.
UNNAMED = "user"
# A longer name would not fit in a report.
LONGEST_NAME = 200

# A method at a point.
Where = tuple[str, Point]


class Place(NamedTuple):
    """Where a row belongs.

    Attributes:
        method: The method's name.
        point: The model, the lattice and the couplings.
        step: The step size, or 0 if there is none.
        without_phase: Marks the second reading of a history, in which its `phase` or `sign` is no part of the weight.
    """

    method: str
    point: Point
    step: float
    without_phase: bool = False

    @property
    def where(self) -> Where:
        """The method and the point."""
        return self[:2]

    def __str__(self) -> str:
        return f"{self.method} at {self.point}, step size: {self.step or 'none'}"


class Placer:
    """Finds the places of rows. Numbers that are equal in single precision count as one, as many programs use it.

    Args:
        flags: What the caller gave for all rows.
        models: The user's own, by name.
        near: Points whose couplings are used for any that equal them in that precision.
    """

    def __init__(self, flags: dict[str, Any], models: Mapping[str, Model], near: Iterable[Point]) -> None:
        self.flags, self._models = flags, models
        known = [couplings.get(name, 0.0) for couplings in [*map(vars, near), flags] for name in COUPLINGS]
        # The first spelling of each number and of each method's name, which stands for all later ones.
        self._first: dict[Any, Any] = {
            _in_single_precision(part): part for value in known for part in (value.real, value.imag)
        }

    def place(self, labels: Mapping[str, str]) -> Place:
        """The place of a row with these `labels`. Raises ValueError if they do not give one."""
        columns = self._model_and_couplings(labels)
        method = text.checked_label("the method's name", labels.get("method", UNNAMED))
        if not 0 < len(method) <= LONGEST_NAME:
            raise ValueError(f"a method's name must have 1 to {LONGEST_NAME} characters")
        step = self._as_first(numerals.number(labels["step"])) if numerals.is_filled(labels.get("step", "")) else 0.0
        if not 0 <= step < 1:
            raise ValueError("a step size must be from 0 to below 1. If it counts sweeps, give --columns NAME=sweep")
        point = Point.of({"model": DEFAULT, **columns, "lattice": self.lattice(labels)})
        return Place(self._first.setdefault(text.folded(method), method), point, step)

    def lattice(self, labels: Mapping[str, str]) -> Lattice:
        """The lattice that the `labels` and the flags give. Raises ValueError unless all that give one agree.

        A single number is a ring, or a cube if something gives the dimension.
        """
        dimension = int(numerals.number(labels.get("dimension", "0"))) or self.flags.get("dimension")
        along_axes = "x".join(labels[axis] for axis in ("nx", "ny", "nz", "n4") if axis in labels)
        shapes = [labels.get("lattice"), along_axes, self.flags.get("lattice")]
        if "extent" in labels and not dimension and not any(shapes):
            raise ValueError("an extent L needs the dimension; give --dimension 3 for cubes, or 1 for rings")
        # Each source is read as a lattice, so that the set has one member if they all agree.
        lattices = set()
        for written in filter(None, [*shapes, labels.get("extent")]):
            lattice = _shape(str(written))
            lattices.add(Lattice(lattice.extents * dimension) if dimension and lattice.dimension == 1 else lattice)
        if not lattices:
            raise ValueError(_nothing_gives("lattice"))
        if len(lattices) > 1:
            raise ValueError(
                "two lattices are given; give --dimension, or leave out --lattice, or give --columns NAME=ignore"
            )
        return lattices.pop()

    def _model_and_couplings(self, labels: Mapping[str, str]) -> dict[str, Any]:
        """Those in the labels, with the flags for the rest. A flag must not contradict a label."""
        given = (name for name in COUPLINGS if name in labels or name in self.flags)
        columns: dict[str, Any] = {name: self._coupling(name, labels) for name in given}
        written = labels.get("model")
        if written:
            # `SU(3) Polyakov loop model` is su3, and `U(1) gauge theory` is u1_gauge.
            plain = re.sub(r"_?\((\d)\)|_(?:spin|polyakov|loop|model|theory)", r"\1", text.name_of(written))
            columns["model"] = named(written if written in self._models else plain, self._models)
        for name, value in columns.items():
            if name in labels and self.flags.get(name, value) != value:
                raise ValueError(f"{name} is {value}, which --{name} contradicts; leave the flag out")
        columns = self.flags | columns
        for name in COUPLINGS:
            if name not in columns:
                raise ValueError(_nothing_gives(name) + (f". As for beta, {text.BETA}" if name == ORDERING else ""))
        return columns

    def _coupling(self, name: str, labels: Mapping[str, str]) -> complex:
        """The coupling of this name, from its label or else its flag. A label NAME_imag adds the imaginary part."""
        value = numerals.complex_number(labels[name]) if name in labels else self.flags[name]
        real, imaginary = self._as_first(value.real), self._as_first(value.imag)
        if numerals.is_filled(labels.get(f"{name}_imag", "")):
            apart = self._as_first(numerals.number(labels[f"{name}_imag"]))
            if imaginary not in (0, apart):
                raise ValueError(f"{name} is {value}, which {name}_imag = {apart} contradicts; give only one")
            imaginary = apart
        return complex(real, imaginary) if imaginary else real

    def _as_first(self, value: float) -> float:
        """The first number so far that equals this one in single precision."""
        return self._first.setdefault(_in_single_precision(value), value)


def _in_single_precision(value: float) -> float:
    """Only the digits are rounded, since float32 would turn the κ of cold matter, such as 1e-100, into zero."""
    digits, exponent = math.frexp(value)
    # The largest floats would round up to infinity.
    return math.ldexp(np.float32(digits), min(exponent, 1000))


def _shape(written: str) -> Lattice:
    """As `Lattice.parse`, but also for the spellings of NumPy, pandas and LaTeX."""
    # 4.0e+00 is 4.
    written = re.sub(r"\d+\.\d*(e\+\d\d)?", lambda match: f"{float(match[0]):g}", written)
    # $4^{3}$ is 4^3, and (4,) is 4.
    written = re.sub(r"[$'(){}\[\]]|,\)", "", written).strip()
    # 2, 2, 1 is 2x2x1, which is 2x2.
    written = re.sub(r"(?<=\d)[\s,]+(?=\d)|\\times", "x", written)
    return Lattice.parse(re.sub(r"x1\b", "", written))


def _nothing_gives(name: str) -> str:
    return f"nothing gives {name}; give --{name} for all rows, or --columns NAME={name} for a column that has it"
