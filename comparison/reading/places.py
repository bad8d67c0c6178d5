"""Which method, point and step size a row belongs to: from its cells, from comments, or from the flags."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from functools import lru_cache

from comparison.reading import numerals, text
from comparison.reading.collected import Collected
from comparison.reading.columns import AXES, PLACING, SIZES
from comparison.reading.declarations import Declared
from comparison.reading.layout import Layout, size_of
from comparison.reading.notices import Account, Place
from reference import InputError, Lattice, Model, Point
from reference.errors import unknown
from reference.models import DEFAULT, MODELS, named
from reference.point import COUPLINGS

UNNAMED = "user"
# What a report can still show.
MAX_NAME = 200
# Two ways of printing one single-precision number differ by no more than this.
SINGLE_PRECISION = 1.2e-7
# Columns that may say more about the lattice, in ways that differ from one program to the next.
_MAY_SHAPE = {"d": "dimension", "nd": "dimension", "nt": "n4", "n_t": "n4", "lt": "n4", "l_t": "n4"}
_MAY_BE = {"kappa": ("h", "k", "field"), "tau": ("beta", "j", "coupling"), "mu": ("m", "chem", "chemical_potential")}


def are_close(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=SINGLE_PRECISION)


class Placer:
    """Places one row, from its `cells` by role. All but the lattice and the couplings may be guessed."""

    def __init__(self, collected: Collected, layout: Layout, cells: Mapping[str, str], declared: Declared) -> None:
        self.collected, self.layout, self.flags, self.account = collected, layout, collected.flags, collected.account
        self._cells, self._declared, self._guesses = cells, declared, list[str]()

    def place(self) -> Place:
        """Raises ValueError."""
        roles = [role for role in PLACING if role in self._declared and role not in self._cells]
        given = {role: stated(role, self._declared, self.account) for role in roles} | dict(self._cells)
        self._guesses += filter(None, (self._declared[role].conflict for role in roles if role in ("model", "step")))
        tau, kappa, mu = (self._coupling(name, given.get(name)) for name in COUPLINGS)
        point = Point(self._lattice(given), tau, kappa, mu, self._model(given.get("model")))
        place = Place(self._method(given.get("method", UNNAMED)), point, self._step(given.get("step", "")))
        for at, role in self.layout.suspects.items():
            name = self.layout.name(at)
            is_field = name == "h" and math.isclose(size_of(self.layout.first[at]), point.h, rel_tol=0.02)
            if role != "step" or not (place.step or is_field):
                self._guesses.append(f"the column {name} may be a {role}; {_either(name, role)}")
        for guess in self._guesses:
            self.account.guess(place, guess)
        return place

    def _name(self, role: str) -> str:
        return self.layout.name(self.layout.at[role]) if role in self.layout.at else role

    def _coupling(self, name: str, written: str | None) -> float:
        flag = self.flags.get(name)
        if written is None and flag is None:
            likely = next(map(self.layout.name, self.layout.unused_called(*_MAY_BE[name])), "")
            beta = f"The column beta is ambiguous: {text.BETA}. " if text.name_of(likely) == "beta" else ""
            rename = f"If {likely} is {name}, give --columns {likely}={name}" if likely else f"Add a column {name}"
            raise ValueError(f"nothing gives {name}. {beta}{rename}; or give --{name} VALUE for all rows")
        value = self.flags[name] if written is None else numerals.number(written, name)
        if flag is not None and not are_close(value, flag):
            raise ValueError(f"{name} is {written}, but --{name} is {flag}; leave the flag out")
        return value if flag is None else flag

    def _model(self, written: str | None) -> Model | str:
        flag, own = self.flags.get("model"), self.collected.models
        name = written if written is None or written in own else _model_in(written)
        if name in (*own, *MODELS) and flag not in (None, named(name, own)):
            raise ValueError(f"the model is {written}, but --model is {flag}; leave the flag out")
        if name not in (None, *own, *MODELS) and not flag:
            problem = unknown("model", written, [*own, *MODELS])
            self._guesses.append(f"{DEFAULT} was taken for the {problem}, with --model")
        return flag or named(name if name in (*own, *MODELS) else DEFAULT, own)

    def _method(self, written: str) -> str:
        name = text.readable("the method's name", written)
        if not name:
            raise ValueError("the method is empty; fill it in, or give --columns method=ignore")
        if len(name) > MAX_NAME:
            raise ValueError(f"the method's name is past the limit of {MAX_NAME} characters")
        name = self.collected.spellings.setdefault(text.folded(name), name)
        if "method" not in self._cells:
            self.collected.unnamed.add(name)
        return name

    def _step(self, written: str) -> float:
        step, name = size_of(written), self._name("step")
        if 0 <= step < 1:
            return step
        if "step" not in self._cells:
            self._guesses.append(f"{written} is not one step size, and was not used; {_either('NAME', 'step')}")
            return 0.0
        if not self.layout.is_plain(self.layout.at["step"]) and step >= 1:
            self.account.notice(f"the column {name} was not used, since a step size is below 1")
            return 0.0
        # No one takes a step of ten, but many number their sweeps.
        if not 1 <= numerals.number(written, name) < 10:
            raise ValueError(
                f"a step size must be from 0 to below 1, but is {written}. If the column counts sweeps, keep one row "
                f"for each point and give --columns {name}=ignore"
            )
        self._guesses.append(f"a step of 1 or more may count sweeps; rescale it, or give --columns {name}=ignore")
        return step

    def _lattice(self, given: Mapping[str, str]) -> Lattice:
        flag: Lattice | None = self.flags.get("lattice")
        sizes = {role: size_of(given[role]) for role in SIZES if role in given}
        for role in [role for role, size in sizes.items() if not (0 < size < 1e9 and size.is_integer())]:
            self.account.notice(f"{self._name(role)} is no whole number above 0, and was not used")
            del sizes[role]
        whole = {role: int(size) for role, size in sizes.items()}
        dimension = whole.get("dimension", self.flags.get("dimension"))
        if self.flags.get("dimension", dimension) != dimension:
            raise ValueError(f"the dimension is {dimension}, but --dimension is {self.flags['dimension']}")
        axes = [whole[axis] for axis in AXES if axis in whole]
        if "lattice" in given:
            lattice = _shape(given["lattice"])
            if lattice.dimension == 1 and dimension:
                lattice = self._cube(lattice, dimension)
        elif axes:
            lattice = Lattice.parse([extent for extent in axes if extent != 1] or 1)
        elif whole.get("extent") == 1 or "extent" in whole and dimension:
            lattice = Lattice.parse([whole["extent"]] * (dimension if whole["extent"] > 1 else 1))
        elif flag is not None:
            lattice = flag
        elif "extent" in whole:
            raise ValueError(
                f"{self._name('extent')} gives an extent, but nothing gives the dimension. Give --dimension 3 for "
                f"cubes, or --lattice with the whole shape; for rings, --columns {self._name('extent')}=lattice"
            )
        else:
            raise ValueError("nothing gives the lattice; add a column lattice, or give --lattice SHAPE for all rows")
        if flag not in (None, lattice):
            raise ValueError(
                f"the lattice is {lattice}, but --lattice is {flag}; leave the flag out, and give --dimension if the "
                "file has only the extent"
            )
        if not dimension and flag is None and (lattice.dimension == 1 or "lattice" not in given):
            for at in self.layout.unused_called(*_MAY_SHAPE):
                name = self.layout.name(at)
                if size_of(self.layout.first[at]).is_integer():
                    meaning = _MAY_SHAPE[text.name_of(self.layout.columns[at].written)]
                    self._guesses.append(f"{name} may change the lattice; {_either(name, meaning)}")
        for role in _misfits(lattice, whole, dimension):
            self._misfit(lattice, role)
        return lattice

    def _cube(self, ring: Lattice, dimension: int) -> Lattice:
        try:
            return Lattice(ring.extents * min(dimension, 9))
        except InputError:
            if "dimension" in self.flags:
                raise
            return ring

    def _misfit(self, lattice: Lattice, role: str) -> None:
        """A column `lattice` overrules the other sizes. Those of a ring may still say that a cube is meant."""
        problem = f"the lattice reads as {lattice}, which does not fit its {role}"
        advice = "write the whole shape, such as 4x4x4, or give --dimension"
        if role in self._cells and "lattice" not in self._cells or role in self.flags:
            raise ValueError(f"{problem}; {advice}")
        if role == "extent" and "lattice" in self._cells or role not in self._cells and self._declared[role].is_prose:
            self.account.notice(f"{problem}, so that was not used")
        else:
            self._guesses.append(f"{problem}; {advice}, or --columns {self._name(role)}=ignore")


def stated(role: str, declared: Declared, account: Account) -> str:
    """A declared value, which thereby counts as used."""
    own = declared[role]
    if own.conflict and role in ("lattice", "observable", *COUPLINGS):
        raise ValueError(own.conflict)
    if not own.used:
        account.read(f"{role} is {own.value}", own.line)
    own.used = True
    return own.value


def _either(name: str, role: str) -> str:
    return f"give --columns {name}={role}, or {name}=ignore"


def _misfits(lattice: Lattice, whole: Mapping[str, int], dimension: int | None) -> Iterator[str]:
    axes = [axis for axis in AXES if axis in whole]
    if lattice.dimension and dimension not in (None, lattice.dimension):
        yield "dimension"
    if whole.get("extent", lattice.longest) not in (lattice.extents or (1,)):
        yield "extent"
    if whole.get("volume", lattice.volume) != lattice.volume:
        yield "volume"
    if axes and math.prod(whole[axis] for axis in axes) != lattice.volume:
        yield axes[0]


def _model_in(written: str) -> str:
    """`SU(3) Polyakov loop model` is su3."""
    name = re.sub(r"^(su|z)_?\(?3\)?", r"\g<1>3", text.name_of(written))
    return re.sub(r"_(spin|polyakov|loop|model)(?=_|$)", "", name)


@lru_cache(maxsize=256)
def _shape(written: str) -> Lattice:
    """Also 4.0e+00 and (2, 2, 2), as NumPy and pandas write them."""
    written = re.sub(r"\$|[{}](?<=\^.)|(?<=\^.\d)\}|(?<=\d)\}(?=.)", "", written.lstrip("'").replace("\\times", "x"))
    if listed := re.fullmatch(r"[(\[{]([\d\s,]*)[)\]}]|(\d+(?:\s+\d+)+)", written):
        return Lattice.parse("x".join((listed[1] or listed[2] or "").replace(",", " ").split()) or 1)
    extent = size_of(written)
    return Lattice.parse(int(extent) if extent and extent.is_integer() else written.removesuffix("}"))
