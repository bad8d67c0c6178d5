"""Couplings in comments, which hold for the rows that follow them."""

from __future__ import annotations

from comparison.reading import cells
from comparison.reading.columns import ROLES, Naming
from comparison.reading.notices import Account
from comparison.reading.places import PLACING, Constant, constant_for
from comparison.reading.text import name_of


class Comments:
    """Those of one file. `constants` has the latest value for each role."""

    def __init__(self, naming: Naming, account: Account) -> None:
        self.naming, self.account = naming, account
        self.constants: dict[str, Constant] = {}
        self._all: list[tuple[str, Constant]] = []

    def found_in(self, comment: str, line: int) -> tuple[dict[str, Constant], list[str]]:
        """What the comment gives, by role, and the other names that it gives values to."""
        pairs, in_sentence = cells.assignments(comment)
        found: dict[str, Constant] = {}
        others = []
        for name, value in pairs:
            plain = name_of(self.naming(name))
            role = "dimension" if plain == "d" else ROLES.get(plain, "")
            constant = constant_for(role, value, line, in_sentence) if role in (*PLACING, "observable") else None
            if constant and role in found and found[role].value != constant.value:
                constant.doubt = f"line {line} gives two values of {role}; remove one"
            if constant:
                found[role] = constant
            else:
                others.append(name)
        return found, others

    def adopt(self, found: dict[str, Constant], last_row: int) -> None:
        """A value is in doubt if it replaces one that no row has used, or is only a mention in a sentence."""
        for role, constant in found.items():
            earlier = self.constants.get(role, constant)
            weaker = constant.in_sentence and not earlier.in_sentence
            if earlier.value != constant.value and (earlier.line > last_row or weaker):
                constant.doubt = f"lines {earlier.line} and {constant.line} give different values of {role}; remove one"
        self.constants |= found
        self._all += found.items()

    def for_one_row(self, comment: str, line: int) -> dict[str, Constant]:
        """The constants, with those in the comment after a row."""
        own, _ = self.found_in(comment, line)
        self._all += own.items()
        self.account.notice("the comment after the row was not used" + " but for its couplings" * bool(own), line)
        return self.constants | own

    def close(self) -> None:
        for role, constant in self._all:
            if not constant.used:
                self.account.notice(f"this value of {role} was not used", constant.line)
