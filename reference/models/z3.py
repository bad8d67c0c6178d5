"""The Z(3) spin model, in which L is a cube root of 1. At κ = 0 it is the three-state Potts model with coupling 3τ."""

from reference.models.model import Z3_GROUP, Model
from reference.models.polynomial import H, L

Z3 = Model("z3", Z3_GROUP, exponent=H * L, largest_h=1000)
