"""The full determinant of static quarks, det(1 + hP)^n = (1 + hL + h²L* + h³)^n. One Wilson flavour has n = 2.

It vanishes where an eigenvalue of P is -1/h, which gives Langevin's drift poles. Dividing by h^3n turns it into
the same factor with 1/h for h, and with L and L* swapped.
"""

from reference.models.model import Model
from reference.models.polynomial import L_STAR, H, L

DETERMINANT = 1 + H * L + H**2 * L_STAR + H**3

# The limit keeps the determinant's square within the range of floats.
DET1, DET2, DET4 = (Model(f"su3_det{n}", polynomial=DETERMINANT, power=n, largest_h=1e30) for n in (1, 2, 4))
