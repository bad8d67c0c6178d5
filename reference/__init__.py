"""The Polyakov loop models, and what is known about them exactly."""

from reference.errors import InputError
from reference.lattice import Lattice
from reference.point import Point

__all__ = ["InputError", "Lattice", "Point"]
