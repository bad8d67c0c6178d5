"""The Polyakov loop models, and what is known about them exactly."""

from reference.errors import InputError
from reference.lattice import Lattice
from reference.models import Model
from reference.models.quark import Quark
from reference.point import Point

__all__ = ["InputError", "Lattice", "Model", "Point", "Quark"]
