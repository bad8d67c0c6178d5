"""Numbers as programs and people write them."""

from __future__ import annotations

import math
import re
import unicodedata
from decimal import Decimal
from typing import Any, NamedTuple

# It stands in a workbook's cell whose formula has no stored value.
FORMULA = "=a formula with no stored value (open the workbook in a spreadsheet program, and save it)"

_BLANK = re.compile(r"[-–—]?|#?n/?a|none|null|<na>|missing", re.IGNORECASE)
# Each rewrites one spelling as Python's, in this order. They work on one cell, or on a column with a cell to a line.
_SPELLINGS = {
    "[−–]": "-",
    r"\\,|\$|`[\d.]*|(?<!\d)'": "",  # LaTeX, Mathematica's precision, a spreadsheet's mark for text
    r"\( *(\S*[.e]\S*|-?0) *, *(\S*) *\)": r"\1+\2j",  # C++ and Fortran
    r"([,.' ])(?=\d{3}(?:\1\d{3})*(?!\1)[.,]\d)": "",  # a mark of thousands, as another mark follows it
    r" (?!\d)| (?<![\d.,] )": "",  # any space but one between two numbers
    ",": ".",
    r"\*?im?\b": "j",
    r"\+-(?=[^\n+]*j)": "-",
    r"\+/?-|\\pm": "±",
    r"(?:d|\*\^|(?:[x×*·]|\\times|\\cdot)10\^)\{?([+-]?\d+)\}?": r"e\1",
    r"(\.\d+)(?=[+-]\d{3}(?!.))": r"\1e",  # Fortran drops the E from an exponent of three digits
    r"nan\(\w*\)|1\.#\w+|\*{3,}|indeterminate|#num!|#div/0!": "nan",  # a run that blew up
}
# A value, a denominator, errors in brackets or after ±, and an exponent for all of them.
_MEASURED = re.compile(
    r"(?:\((?=.*±))?"
    r"([+-]?(?:[\d.]+(?:e[+-]?\d+)?|nan|inf\w*))"
    r"(?:/([1-9]\d*))?"
    r"((?:\([\d.]+\))*)"
    r"((?:±[-+.\denaif]+)*)\)?"
    r"(e[+-]?\d+)?"
)


class Number(NamedTuple):
    """A real value. `error` is the statistical one, if any, and `rounding` is half a unit of the last digit.

    `dof` is the number of degrees of freedom of the error.
    """

    value: float
    error: float | None = None
    systematic: float = 0.0
    rounding: float = 0.0
    dof: float = math.inf


def in_python(text: str) -> str:
    """With Python's spellings, but with ± before an error. In a long text, only those that its start shows."""
    # Unicode's normal form has plain digits for wide ones, but it would make 10³ into 103.
    text = unicodedata.normalize("NFKC", re.sub("10(?=[⁻⁰¹²³⁴-⁹])", "10^", text)).lower()
    for spelling, plain in _SPELLINGS.items():
        text = re.sub(spelling, plain, text) if re.search(spelling, text[:1000]) else text
    return text


def parts(cell: Any) -> list[Number]:
    """The real part, and the imaginary part if there is one. Empty for a blank cell. Raises ValueError.

    A cell is anything that prints as a number, or is already such a list.
    """
    if isinstance(cell, list):
        return cell
    text = str(cell).strip()
    if _BLANK.fullmatch(text):
        return []
    plain = text if _MEASURED.fullmatch(text) else in_python(text)
    both = re.fullmatch(r"\(?(?:(.*[^e(±])(?=[+-]))?(.*)j\)?", plain)
    try:
        return list(map(_measured, both.groups("0") if both else [plain]))
    except (ValueError, ArithmeticError):
        raise ValueError(f"{text!r} is not a number") from None


def number(text: str) -> float:
    """A finite real number with no error. Raises ValueError."""
    match parts(text):
        case [Number(value, None)] if math.isfinite(value):
            return value
    raise ValueError(f"{text!r} is not a finite number")


def is_number(cell: Any) -> bool:
    try:
        return bool(parts(cell))
    except ValueError:
        return False


def is_filled(label: str) -> bool:
    """pandas writes nan in an empty cell."""
    return label != "nan" and not _BLANK.fullmatch(label)


def _measured(text: str) -> Number:
    if not (found := _MEASURED.fullmatch(text)):
        raise ValueError
    written, denominator, bracketed, signed, exponent = found.groups("")
    value = Decimal(written + exponent)
    # A fraction is exact, and a bare 0 is meant as zero, not as anything below a half.
    if denominator or not value.is_finite() or text in ("0", "0.0"):
        return Number(float(value) / int(denominator or 1))
    last_digit = f"e{value.as_tuple().exponent}"
    errors = [digits + (exponent if "." in digits else last_digit) for digits in re.findall(r"[\d.]+", bracketed)]
    errors += [error + exponent for error in signed.split("±")[1:]]
    sizes = list(map(float, errors))
    return Number(float(value), sizes[0] if sizes else None, math.hypot(*sizes[1:]), float("0.5" + last_digit))
