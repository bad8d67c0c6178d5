"""Numbers with their errors, as 0.2416(11)."""

from __future__ import annotations

import math


def exactly(value: complex) -> str:
    """The `value` of a coupling or a step to 12 digits, which tell it from its neighbours but hide rounding."""
    return f"{value.imag:.12g}j" if value.imag and not value.real else f"{value:.12g}"


def with_error(value: float, error: float) -> str:
    """A `value` with two digits of its `error`. An error below the seventh digit, or below 2e-9, is left out.

    A tiny value that stands clear of its error gets an exponent, as in 8.12(45)e-09, and so keeps its digits.
    """
    if not math.isfinite(value):
        return "n/a"
    if not math.isfinite(error):
        return f"{value:.4g}(?)"
    if 0 < 3 * error < abs(value) < 1e-5:
        digits, _, exponent = f"{value:.15e}".partition("e")
        return f"{with_error(float(digits), error / value * float(digits))}e{exponent}"
    if error <= max(2e-9, 1e-7 * abs(value)):
        # Rounding hides the noise in an exact zero, and must keep the digits of a small value.
        return f"{round(value, 8 if abs(value) < 1e-5 else 11) + 0.0:.7g}"
    # The error is rounded first, since 0.00996 has the two digits 0.010. Adding 0.0 below turns -0.0 into 0.0.
    decimals = 1 - math.floor(math.log10(float(f"{error:.1e}")))
    if decimals <= 0:
        return f"{value:.0f}({error:.0f})"
    # An error that reaches across the decimal point keeps it, as in 12.3(1.2).
    digits = f"{error:.1f}" if decimals == 1 else f"{error * 10**decimals:.0f}"
    return f"{round(value, decimals) + 0.0:.{decimals}f}({digits})"


def rounded_up(bound: float) -> str:
    """A positive `bound`, rounded up to two digits."""
    unit = 10.0 ** (math.floor(math.log10(bound)) - 1)
    return f"{math.ceil(bound / unit) * unit:.2g}"


def roughly(value: float) -> str:
    """A `value` to two digits, or to whole units up to a thousand. NaN gives an empty string."""
    if math.isnan(value):
        return ""
    return f"{value:.0f}" if 10 <= abs(value) < 1000 else f"{float(f'{value:.2g}') + 0.0:g}"
