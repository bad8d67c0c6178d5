"""Which method, point and step size a row belongs to: from its cells, from comments, or from the flags."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from comparison.reading import numerals, text
from comparison.reading.layout import Layout
from comparison.reading.notices import Account
from reference import InputError, Lattice, Point
from reference.errors import unknown
from reference.models import DEFAULT, MODELS
from reference.point import COUPLINGS

AXES = ("nx", "ny", "nz", "n4")
# The roles that say where a row belongs. A comment or an attribute can give them too.
PLACING = ("method", "model", "lattice", "extent", *AXES, "dimension", "volume", *COUPLINGS, "step", "chain")
# What a report can still show.
MAX_NAME = 200
# Two ways of printing one single-precision number differ by no more than this.
SINGLE_PRECISION = 1.2e-7
# Columns that may say more about the lattice, in ways that differ from one program to the next.
_MAY_SHAPE = {"d": "dimension", "nd": "dimension", "nt": "n4", "n_t": "n4", "lt": "n4", "l_t": "n4"}
_MAY_BE = {"kappa": ("h", "k", "field"), "tau": ("beta", "j", "coupling"), "mu": ("m", "chem", "chemical_potential")}


class Place(NamedTuple):
    """A step of zero means that there is none."""

    method: str
    point: Point
    step: float


@dataclass
class Constant:
    """A value for all the rows that follow. `doubt` says why it cannot be relied on, if it cannot."""

    value: str
    line: int
    in_sentence: bool = False
    doubt: str = ""
    used: bool = False


def constant_for(role: str, written: str, line: int, in_sentence: bool) -> Constant | None:
    """None where the words after a name are only a remark, and the rows can do without that role."""
    if role in ("method", "observable", "chain"):
        return Constant(written, line, in_sentence) if written and len(written.split()) <= 3 else None
    if role == "model":
        return Constant(written, line, in_sentence) if re.search(r"det|z\W?3|su\W?3", written, re.I) else None
    # Words may follow a value, but not more numbers, as in a list or a range.
    value = re.sub(r"[\s,;]+\D*$", "", written).rstrip(".") or written
    if role in ("lattice", *COUPLINGS):
        return Constant(value, line, in_sentence)
    if role == "step":
        return Constant(value, line, in_sentence) if re.match(r"0?[.,]\d|\d[\d.]*[edED]-", value) else None
    return Constant(value, line, in_sentence) if value.isdecimal() else None


def are_close(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=SINGLE_PRECISION)


class Placer:
    """Places the rows of one block. `flags` hold what the caller gave for all rows."""

    def __init__(self, layout: Layout, flags: Mapping[str, Any], account: Account) -> None:
        self.layout, self.flags, self.account = layout, flags, account

    def __call__(self, cells: Mapping[str, str], constants: Mapping[str, Constant]) -> Place:
        """`cells` are by role. Raises ValueError."""

        def given(role: str) -> str | None:
            if role in cells or role not in constants:
                return cells.get(role)
            constant = constants[role]
            if constant.doubt:
                raise ValueError(constant.doubt)
            if not constant.used:
                self.account.read(f"{role} is {constant.value}", constant.line)
            constant.used = True
            return constant.value

        values = {role: value for role in PLACING if (value := given(role)) is not None}
        tau, kappa, mu = (self._coupling(name, values.get(name)) for name in COUPLINGS)
        point = Point(self._lattice(values), tau, kappa, mu, self._model(values.get("model")))
        return Place(_method(values.get("method", "user")), point, self._step(values.get("step", "")))

    def _coupling(self, name: str, written: str | None) -> float:
        flag = self.flags.get(name)
        if written is None and flag is None:
            likely = self._unused(*_MAY_BE[name])
            beta = f"The column beta is ambiguous: {text.BETA}. " * (text.name_of(likely or "") == "beta")
            rename = f"If {likely} is {name}, give --columns {likely}={name}" if likely else f"Add a column {name}"
            raise ValueError(f"nothing gives {name}. {beta}{rename}; or give --{name} VALUE for all rows")
        if written is None:
            return float(self.flags[name])
        value = _number(name, written)
        if flag is not None and not are_close(value, flag):
            raise ValueError(f"{name} is {written}, but --{name} is {flag}; leave the flag out")
        return value if flag is None else flag

    def _model(self, written: str | None) -> str:
        flag = self.flags.get("model")
        if written is None:
            return flag or DEFAULT
        name = re.sub(r"^(su|z)_?\(?3\)?", r"\g<1>3", text.name_of(written))
        name = re.sub(r"_(spin|polyakov|polyakov_loop)?_?model$", "", name)
        if name not in MODELS:
            raise ValueError(f"{unknown('model', written, MODELS)}, or give --columns model=ignore")
        if flag not in (None, name):
            raise ValueError(f"the model is {written}, but --model is {flag}; leave the flag out")
        return name

    def _step(self, written: str) -> float:
        step = 0.0 if numerals.is_blank(written) or written.lower() == "nan" else _number("step", written)
        if not 0 <= step < 1:
            column = self.layout.name(self.layout.at["step"]) if "step" in self.layout.at else "step"
            raise ValueError(
                f"a step size must be from 0 to below 1, but is {written}. If the column counts sweeps, keep one row "
                f"for each point and give --columns {column}=ignore"
            )
        return step

    def _lattice(self, values: Mapping[str, str]) -> Lattice:
        flag: Lattice | None = self.flags.get("lattice")
        whole = {
            role: self._whole(role, values[role]) for role in ("extent", *AXES, "dimension", "volume") if role in values
        }
        dimension = whole.get("dimension", self.flags.get("dimension"))
        if self.flags.get("dimension", dimension) != dimension:
            raise ValueError(f"the dimension is {dimension}, but --dimension is {self.flags['dimension']}")
        axes = [whole[axis] for axis in AXES if axis in whole]
        if "lattice" in values:
            lattice = _shape(values["lattice"])
            if lattice.dimension == 1 and dimension:
                lattice = Lattice(lattice.extents * dimension)
        elif axes:
            lattice = Lattice.parse([extent for extent in axes if extent != 1] or 1)
        elif "extent" in whole and (dimension or whole["extent"] == 1):
            lattice = Lattice.parse([whole["extent"]] * (dimension if whole["extent"] > 1 else 1))
        elif flag is not None:
            lattice = flag
        elif "extent" in whole:
            name = self.layout.name(self.layout.at["extent"]) if "extent" in self.layout.at else "L"
            raise ValueError(
                f"{name} gives an extent, but nothing gives the dimension. Give --dimension 3 for cubes, or "
                f"--lattice with the whole shape; for rings, --dimension 1 or --columns {name}=lattice"
            )
        else:
            raise ValueError("nothing gives the lattice; add a column lattice, or give --lattice SHAPE for all rows")
        spelt_out = dimension or flag is not None or lattice.dimension != 1 and not axes
        if not spelt_out and (doubtful := self._unused(*_MAY_SHAPE)):
            meaning = _MAY_SHAPE[text.name_of(doubtful)]
            raise ValueError(
                f"{doubtful} may change the lattice; give --columns {doubtful}={meaning}, or {doubtful}=ignore"
            )
        self._check(lattice, whole, axes, dimension)
        return lattice

    def _check(self, lattice: Lattice, whole: Mapping[str, int], axes: list[int], dimension: int | None) -> None:
        agreements = {
            "dimension": not lattice.dimension or dimension in (None, lattice.dimension),
            "extent": whole.get("extent", lattice.longest) in (lattice.extents or (1,)),
            "volume": whole.get("volume", lattice.volume) == lattice.volume,
            "extents": not axes or math.prod(axes) == lattice.volume,
        }
        for what, agrees in agreements.items():
            if not agrees:
                raise ValueError(
                    f"the lattice reads as {lattice}, which does not fit its {what}; write the whole shape, "
                    "such as 4x4x4, or give --dimension"
                )
        if self.flags.get("lattice", lattice) != lattice:
            raise ValueError(
                f"the lattice is {lattice}, but --lattice is {self.flags['lattice']}; leave the flag out, and give "
                "--dimension if the file has only the extent"
            )

    def _whole(self, role: str, written: str) -> int:
        value = numerals.number(written) if numerals.is_numeric(written) and "n" not in written.lower() else math.nan
        if not 0 <= value < 1e9 or value != int(value):
            name = self.layout.name(self.layout.at[role]) if role in self.layout.at else role
            raise ValueError(
                f"{name} is read as the {role}, but {written!r} is no whole number; give --columns {name}=NAME"
            )
        return int(value)

    def _unused(self, *names: str) -> str | None:
        written = (self.layout.columns[place].written for place in self.layout.unused)
        return next((name for name in written if text.name_of(name) in names), None)


def _number(name: str, written: str) -> float:
    try:
        return numerals.number(written)
    except ValueError as error:
        raise ValueError(f"{name} {error}") from None


def _shape(written: str) -> Lattice:
    """Also 4.0e+00 and (2, 2, 2), as NumPy and pandas write them."""
    written = re.sub(r"\$|[{}](?<=\^.)|(?<=\^.\d)\}|(?<=\d)\}(?=.)", "", written.lstrip("'").replace("\\times", "x"))
    if listed := re.fullmatch(r"[(\[{]([\d\s,]*)[)\]}]", written):
        return Lattice.parse("x".join(listed[1].replace(",", " ").split()) or 1)
    if re.fullmatch(r"\d+(\s+\d+)+", written):
        return Lattice.parse("x".join(written.split()))
    try:
        extent = numerals.number(written)
    except ValueError:
        return Lattice.parse(written.removesuffix("}"))
    if extent != int(extent):
        raise InputError(f"lattice {written!r} is not a shape such as 10x10x10, 10^3, 6 or 1")
    return Lattice.parse(int(extent))


def _method(written: str) -> str:
    name = text.readable("the method's name", written)
    if not name:
        raise ValueError("the method is empty; fill it in, or give --columns method=ignore")
    if len(name) > MAX_NAME:
        raise ValueError(f"the method's name is past the limit of {MAX_NAME} characters")
    return name
