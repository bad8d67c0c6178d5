"""From a cell to a number with its errors, in any of the ways that programs and people write them."""

from __future__ import annotations

import math
import re
import unicodedata
from decimal import Decimal
from typing import Any, NamedTuple

# The text given to a workbook's cell whose formula has no stored value. It is no number, so a refusal quotes it.
FORMULA = "=a formula with no stored value (open the workbook in a spreadsheet program, and save it)"

_BLANK = re.compile(r"[-–—]?|#?n/?a|none|null|<na>|missing", re.IGNORECASE)
# Each rewrites one spelling as Python's, in this order. They work on one cell, or on a column with a cell to a line.
_SPELLINGS = {
    "[−–]": "-",
    r"\\,|\$|`[\d.]*|(?<!\d)'": "",  # LaTeX's \, and $, Mathematica's precision in 0.24`16, a spreadsheet's '0.24
    r"\( *(\S*[.e]\S*|-?0) *, *(\S*) *\)": r"\1+\2j",  # (0.1,0.2), a complex number of C++ or Fortran
    r"([,.' ])(?=\d{3}(?:\1\d{3})*(?!\1)[.,]\d)": "",  # the mark of thousands in 1,234.5 or 1.234,5
    r" (?!\d)| (?<![\d.,] )": "",  # any space but one between two numbers
    ",": ".",  # a decimal comma
    r"\*?im?\b": "j",  # 2i, 2im and 2*I
    r"\+-(?=[^\n+]*j)": "-",  # 1+-2j, from a format that always writes the plus
    r"\+/?-|\\pm": "±",  # +-, +/- and \pm
    r"(?:d|\*\^|(?:[x×*·]|\\times|\\cdot)10\^)\{?([+-]?\d+)\}?": r"e\1",  # 1d-3, 1*^-3 and 1×10^{-3}
    r"(\.\d+)(?=[+-]\d{3}(?!.))": r"\1e",  # 1.5-120, since Fortran drops the E from an exponent of three digits
    r"nan\(\w*\)|1\.#\w+|\*{3,}|indeterminate|#num!|#div/0!": "nan",  # a run that blew up
}
_MEASURED = re.compile(
    r"""(?x) (?:\((?=.*±))?                                # the bracket that opens (2.4±0.1)e-2
             ([+-]?(?:[\d.]+(?:e[+-]?\d+)?|nan|inf\w*))    # the value
             (?:/([1-9]\d*))?                              # a denominator
             ((?:\([\d.]+\))*)                             # errors in brackets
             ((?:±[-+.\denaif]+)*)\)?                      # errors after ±
             (e[+-]?\d+)?                                  # an exponent for all of them"""
)
_COMPLEX = re.compile(
    r"""(?x) \(?
             (?: (.*[^e(±]) (?=[+-]) )?   # any real part, up to a sign that is not an exponent's or an error's
             (.*) j                       # the imaginary part
             \)?"""
)


class Number(NamedTuple):
    """A real value, with what its cell says of its precision.

    Attributes:
        value: The number itself.
        error: The statistical error, or None if the cell gives none.
        systematic: All further errors, added in quadrature.
        rounding: Half a unit of the last digit.
        dof: The number of degrees of freedom of the error.
    """

    value: float
    error: float | None = None
    systematic: float = 0.0
    rounding: float = 0.0
    dof: float = math.inf


def in_python(text: str) -> str:
    """The `text` of a cell, or of a column with a cell to a line, as Python spells numbers. Errors follow a ±.

    For speed, a spelling is rewritten only if the first 1000 characters show it.
    """
    # Unicode's normal form has plain digits for wide ones, but it would make 10³ into 103.
    text = unicodedata.normalize("NFKC", re.sub("10(?=[⁻⁰¹²³⁴-⁹])", "10^", text)).lower()
    for spelling, plain in _SPELLINGS.items():
        if re.search(spelling, text[:1000]):
            text = re.sub(spelling, plain, text)
    return text


def parts(cell: Any) -> list[Number]:
    """The real part of a `cell`, and its imaginary part if it has one. A blank cell has no parts.

    A cell is anything that prints as a number, or is already such a list. Raises ValueError for any other.
    """
    if isinstance(cell, list):
        return cell
    text = str(cell).strip()
    if _BLANK.fullmatch(text):
        return []
    plain = text if _MEASURED.fullmatch(text) else in_python(text)
    both = _COMPLEX.fullmatch(plain)
    try:
        # A purely imaginary number gets the real part "0".
        return list(map(_measured, both.groups("0") if both else [plain]))
    except (ValueError, ArithmeticError):
        raise ValueError(f"{text!r} is not a number") from None


def number(text: str) -> float:
    """The finite real number that a `text` holds. Raises ValueError if it holds anything else, or has an error."""
    match parts(text):
        case [Number(value, None)] if math.isfinite(value):
            return value
    raise ValueError(f"{text!r} is not a finite number")


def complex_number(text: str) -> complex:
    """As `number`, but the `text` may also have an imaginary part. The result is a float if that is zero."""
    match parts(text):
        case [Number(real, None), Number(imaginary, None)] if math.isfinite(real + imaginary):
            return complex(real, imaginary) if imaginary else real
    return number(text)


def is_number(cell: Any) -> bool:
    """Whether a `cell` holds a number of any kind."""
    try:
        return bool(parts(cell))
    except ValueError:
        return False


def is_filled(label: str) -> bool:
    """Whether a `label` says anything. pandas writes nan in an empty cell."""
    return label != "nan" and not _BLANK.fullmatch(label)


def _measured(text: str) -> Number:
    match = _MEASURED.fullmatch(text)
    if not match:
        raise ValueError
    written, denominator, bracketed, signed, exponent = match.groups("")
    value = Decimal(written + exponent)
    # A fraction is exact, and a bare 0 is meant as zero, not as anything below a half.
    if denominator or not value.is_finite() or text in ("0", "0.0"):
        return Number(float(value) / int(denominator or 1))
    # The error in 0.2416(11) is in units of the last digit, but that in 12.3(1.2) is not.
    last_digit = f"e{value.as_tuple().exponent}"
    errors = [digits + (exponent if "." in digits else last_digit) for digits in re.findall(r"[\d.]+", bracketed)]
    errors += [error + exponent for error in signed.split("±")[1:]]
    sizes = list(map(float, errors))
    return Number(float(value), sizes[0] if sizes else None, math.hypot(*sizes[1:]), float("0.5" + last_digit))
