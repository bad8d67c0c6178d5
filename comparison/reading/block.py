"""The rows under one header: what tables and histories have in common."""

from __future__ import annotations

import difflib
from collections.abc import Mapping

from comparison.reading import numerals, text
from comparison.reading.collected import Collected
from comparison.reading.columns import PLACING, WEIGHTS, Quantity, column_for
from comparison.reading.declarations import Declared
from comparison.reading.layout import Layout
from comparison.reading.notices import Place
from comparison.reading.places import Placer, stated
from reference import Point
from reference.observables import OBSERVABLES, has_distance


class Block:
    """`line` is the header's. `guess` is another plain reading of how all the rows were cut into cells."""

    def __init__(self, collected: Collected, layout: Layout, line: int) -> None:
        self.collected, self.layout, self.account, self.guess = collected, layout, collected.account, ""
        self._chain_places = layout.places("chain")
        self.account.read(layout.described(), line)
        filled = [at for at in layout.places("") if layout.columns[at].written or layout.first[at]]
        if unused := [at for at in filled if at != layout.timed]:
            listed = ", ".join(layout.columns[at].written or f"number {at + 1}" for at in unused)
            named = f"the columns {listed} were" if len(unused) > 1 else f"the column {listed} was"
            self.account.notice(f"{named} not used; --columns OLD=NEW can rename one", line)

    def place(self, cells: Mapping[int, str], declared: Declared) -> Place:
        by_role = {role: cells[at] for role, at in self.layout.at.items() if role in PLACING and at in cells}
        place = Placer(self.collected, self.layout, by_role, declared).place()
        if self.guess:
            self.account.guess(place, self.guess)
        return place

    def chain(self, cells: Mapping[int, str], declared: Declared) -> str:
        if not self._chain_places:
            return text.folded(stated("chain", declared, self.account)) if "chain" in declared else ""
        return text.folded(" ".join(cells[at] for at in self._chain_places))

    def observable(self, cells: Mapping[int, str], declared: Declared) -> str:
        """What names it, in a long table."""
        if "observable" in self.layout.at:
            return cells[self.layout.at["observable"]]
        if "observable" not in declared:
            name = self.layout.name(self.layout.quantities[Quantity()]["value"])
            raise ValueError(f"nothing names the observable; add a column, or give --columns {name}=polyakov")
        return stated("observable", declared, self.account)

    def meant(self, written: str) -> Quantity | str:
        """The quantity that a long table's cell names, or else a notice."""
        column = column_for(self.collected.naming(written))
        if column.role == "value" and column.quantity and column.quantity.name not in ("", *WEIGHTS):
            return column.quantity
        close = difflib.get_close_matches(text.name_of(written), OBSERVABLES, 1)
        advice = f"if it is {close[0] if close else 'one of ours'}, give --columns {written}={(close or ['NAME'])[0]}"
        return f"the observable {written!r} is not known, and was left out; {advice}"

    def distance(self, point: Point, quantity: Quantity, cells: Mapping[int, str]) -> int | None:
        at = self.layout.at.get("distance")
        written = "" if at is None else cells[at]
        is_blank = numerals.is_blank(written) or written.lower() == "nan"
        if not has_distance(quantity.name):
            is_long = Quantity() in self.layout.quantities
            if at is not None and not is_blank and is_long and self.layout.is_plain(at) and numerals.number(written):
                raise ValueError(f"{quantity.name} has no distance; leave the cell empty")
            return None
        if not point.lattice.distances:
            raise ValueError("a single site has no correlators; leave them out")
        distance = quantity.position if is_blank else numerals.number(written, "distance")
        if distance is None or distance not in point.lattice.distances or quantity.position not in (None, distance):
            raise ValueError(
                f"{quantity.name} on lattice {point.lattice} needs a whole distance from 0 to "
                f"{point.lattice.distances[-1]}, in a column distance or as in {quantity.name}(1)"
            )
        return int(distance)
