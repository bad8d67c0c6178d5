"""Numbers as programs and people write them. Anything else raises ValueError."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_MANTISSA = r"[+-]?(?:\d+\.?\d*|\.\d+)"
_EXPONENT = r"(?:\s*(?:[ed]|[x×*·]\s*10\^|\*\^)([+-]?\d{1,3}))?"
_SIMPLE = re.compile(r"[+-]?\d+(?:\.(\d*))?(?:[eE]([+-]?\d\d?))?", re.ASCII)
_SIMPLE_WITH_ERROR = re.compile(r"([+-]?\d+\.(\d+))\((\d+)\)", re.ASCII)
_REAL = re.compile(f"({_MANTISSA}){_EXPONENT}", re.ASCII)
_BRACKETED = re.compile(rf"({_MANTISSA})((?:\s*\(\d+\.?\d*\))+){_EXPONENT}", re.ASCII)
_SHARED_EXPONENT = re.compile(rf"\((.*±.*)\){_EXPONENT}")
_PAIR = re.compile(r"(complex|around)?[(\[{]\s*([^,]+),\s*([^,]+)[)\]}]")
_IMAGINARY_UNIT = re.compile(r"\s*\*?\s*(im|i|j)$")
# What C, Fortran, Julia and Mathematica print where a run has blown up or a field has overflowed.
_NOT_FINITE = re.compile(r"[+-]?(nan[\w()]*|inf(inity)?|1\.#(inf|ind|qnan)\d*|\*{3,}|indeterminate|#num!|#div/0!)")
BLANK = {"", "-", "–", "—", "na", "n/a", "#n/a", "none", "null", "<na>", "\\n", "missing"}
# Stands in a workbook's cell whose formula has no stored value, before the cell's name.
FORMULA = "formula@"


class Number(NamedTuple):
    """A real value. `error` is the statistical one, if any, and `rounding` is half a unit of the last digit.

    `guess` says how else it could be read, if it could.
    """

    value: float
    error: float | None = None
    systematic: float = 0.0
    rounding: float = 0.0
    dof: float = math.inf
    guess: str = ""


# A cell's real part, and its imaginary part if it has one.
Parts = tuple[Number, Number | None]
Cell = str | Parts


def number(text: str, name: str = "") -> float:
    """A finite number such as `0.0012`, `0,0012`, `1.2e-3`, `1.2D-3`, `8.*^-4` or `1/50`. `name` is for messages."""
    try:
        value = float(text) if _SIMPLE.fullmatch(text) else _real(_plain(text)).value
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise _unreadable(name, text, "a finite number")
    return value


def parts(cell: Cell, name: str = "") -> Parts:
    """Also `0.2416(11)`, `0.2416(11)(5)`, `0.2416 ± 0.0011`, `nan`, `0.1+0.2j` and `(0.1,0.2)`."""
    if not isinstance(cell, str):
        return cell
    # Nearly every cell is of one of these two kinds.
    if (simple := _SIMPLE_WITH_ERROR.fullmatch(cell)) and (value := float(simple[1])):
        return Number(value, float(f"{simple[3]}e-{len(simple[2])}"), 0.0, 0.5 * 10.0 ** -len(simple[2])), None
    if (simple := _SIMPLE.fullmatch(cell)) and (value := float(cell)):
        return Number(value, None, 0.0, 0.5 * 10.0 ** (int(simple[2] or 0) - len(simple[1] or ""))), None
    written = _tidy(cell)
    pair = _PAIR.fullmatch(written)
    try:
        # (1,5) could be an accountant's -1.5, so a pair needs a decimal point or a zero.
        if pair and (pair[1] or re.search(r"[.e]|nan|inf|[(,]\s*-?0\s*[,)]", written)):
            first, second = _measured(pair[2]), _measured(pair[3])
            return (first._replace(error=second.value), None) if pair[1] == "around" else (first, second)
        inner = written[1:-1] if re.fullmatch(r"\(.*[ijm]\)", written) else written
        if unit := _IMAGINARY_UNIT.search(inner):
            real, imaginary = _split_complex(inner[: unit.start()])
            sign = -1 if imaginary.startswith("-") else 1
            size = _measured(imaginary.lstrip("+-"))
            return _measured(real), size._replace(value=sign * size.value)
        return _measured(written), None
    except ValueError:
        raise _unreadable(name, cell, "a number") from None


def is_blank(cell: object) -> bool:
    return isinstance(cell, str) and cell.lower() in BLANK


def is_formula(cell: object) -> bool:
    return isinstance(cell, str) and cell.startswith(FORMULA)


def is_numeric(text: str) -> bool:
    try:
        return is_formula(text) or bool(parts(text))
    except ValueError:
        return False


def _unreadable(name: str, text: str, wanted: str) -> ValueError:
    if is_formula(text):
        problem = f"the cell {text.removeprefix(FORMULA)} holds a formula with no stored value"
        return ValueError(f"{problem}; open the workbook in a spreadsheet program, and save it")
    return ValueError(f"{name} {text!r} is not {wanted}".lstrip())


def _tidy(text: str) -> str:
    text = text.translate(_FULL_WIDTH).strip().lstrip("'").lower().replace("−", "-").replace("–", "-")
    if "\\" in text or "$" in text:
        text = re.sub(r"\^\{([^}]*)\}", r"^\1", re.sub(r"\\(times|cdot)", "×", text.replace("\\pm", "±")))
        text = re.sub(r"\$|\\,", "", text).strip()
    return text


def _plain(text: str) -> str:
    text = _tidy(text)
    # Thousands are unambiguous when a different mark follows them.
    if grouped := re.fullmatch(r"[+-]?[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+", text):
        text = text.replace(grouped[1], "")
    # Mathematica marks a number's precision with a backquote.
    return re.sub(r"`[\d.]*", "", text.replace(",", "."))


def _real(plain: str) -> Number:
    # Fortran drops the E from an exponent of three digits.
    if match := _REAL.fullmatch(plain) or re.fullmatch(r"([+-]?\d*\.\d+)([+-]\d{3})", plain, re.ASCII):
        return _written(match[1], int(match[2] or 0))
    if fraction := re.fullmatch(r"([+-]?\d{1,18})/([1-9]\d{0,17})", plain, re.ASCII):
        return Number(int(fraction[1]) / int(fraction[2]))
    if _NOT_FINITE.fullmatch(plain):
        return Number(math.nan)
    raise ValueError(plain)


def _written(mantissa: str, exponent: int) -> Number:
    value, decimals = float(f"{mantissa}e{exponent}"), _decimals(mantissa)
    # A bare 0 or 0.0 is meant as zero, not as anything below a half.
    return Number(value, rounding=float(f"0.5e{exponent - decimals}") if value or decimals > 1 else 0.0)


def _decimals(mantissa: str) -> int:
    return len(mantissa.partition(".")[2])


def _measured(text: str) -> Number:
    plain = re.sub(r"\+/-|\+-", "±", _plain(text))
    if match := _BRACKETED.fullmatch(plain):
        exponent = int(match[3] or 0)
        error, *others = (
            float(f"{digits}e{exponent - (0 if '.' in digits else _decimals(match[1]))}")
            for digits in re.findall(r"[\d.]+", match[2])
        )
        return _written(match[1], exponent)._replace(error=error, systematic=math.hypot(*others))
    shared = _SHARED_EXPONENT.fullmatch(plain)
    terms = [term.strip() for term in (shared[1] if shared else plain).split("±")]
    if len(terms) == 1:
        return _real(plain)
    # Errors may be labelled, as in ± 0.1 (stat) ± 0.2 (sys).
    terms = [re.sub(r"\s*\(?(stat|syst?)\.?\)?$", "", term) for term in terms]
    if shared and shared[2]:
        terms = [f"{term}e{shared[2]}" for term in terms]
    value, first, *rest = map(_real, terms)
    if any(term.value < 0 for term in rest):
        raise ValueError(plain)
    guess = _on_exponents(terms[0], terms[-1])
    return value._replace(error=first.value, systematic=math.hypot(*(term.value for term in rest)), guess=guess)


def _on_exponents(value: str, error: str) -> str:
    """In 2.46 ± 0.08e-2 the exponent may be meant for both. In 0.0246 ± 8.0e-4 it plainly is not."""
    first, last = _REAL.fullmatch(value), _REAL.fullmatch(error)
    if not first or not last or first[2] or not int(last[2] or 0) or float(last[1]) > 10 * abs(float(first[1])):
        return ""
    out_of_scale = int(last[2]) > 0 or 10.0 ** -_decimals(first[1]) > _real(error).value
    if 0 < float(last[1]) < 0.1 or _decimals(first[1]) == _decimals(last[1]) and out_of_scale:
        return "an error's exponent may be meant for its value too; write (2.46 ± 0.08)e-2, or give each its own"
    return ""


def _split_complex(text: str) -> tuple[str, str]:
    """At the last sign that is outside brackets and belongs to no exponent."""
    depth, text = 0, re.sub(r"\+\s*-(?=[^()]*$)", "-", text)
    for index in range(len(text) - 1, 0, -1):
        depth += (text[index] == ")") - (text[index] == "(")
        if text[index] in "+-" and not depth and text[index - 1] not in "ed^":
            return text[:index], text[index] + text[index + 1 :].strip()
    return "0", text


def check_decimal_marks(rows: Iterable[tuple[int, Iterable[str]]]) -> None:
    """1,234 is a thousand or so if other numbers in the file have decimal points, and the other way round."""
    plain = [(line, cell) for line, cells in rows for cell in cells if "(" not in cell[:1]]
    if {".", ","} <= {"," if cell.rfind(",") > cell.rfind(".") else "." if "." in cell else "" for _, cell in plain}:
        for line, cell in plain:
            if re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", cell):
                raise ValueError(f"line {line}: {cell} is ambiguous among both decimal points and commas; use one kind")
