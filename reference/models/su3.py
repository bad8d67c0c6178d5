"""The SU(3) spin model (Gattringer, arXiv:1104.2503, eq. 1): the quark determinant's leading term."""

from reference.models.model import Model
from reference.models.polynomial import H, L

# The largest field takes seconds to tabulate, and leaves the loop within a thousandth of its largest value.
SU3 = Model("su3", exponent=H * L, largest_h=1000)
