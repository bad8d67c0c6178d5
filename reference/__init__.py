"""The SU(3) Polyakov loop model, and what is known about it exactly."""

from reference.model import InputError, Lattice, Point

__all__ = ["InputError", "Lattice", "Point"]
