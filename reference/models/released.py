"""Up to format version 2 a model was a `str`, with the parts of its one factor. Programs may still use it as one."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from reference.models.quark import Factor


class LikeItsName:
    name: str

    def __str__(self) -> str:
        return self.name

    def __format__(self, specification: str) -> str:
        return format(self.name, specification)

    def __getitem__(self, index: Any) -> str:
        return self.name[index]

    def __contains__(self, part: str) -> bool:
        return part in self.name

    def __add__(self, text: str) -> str:
        return self.name + text

    def __radd__(self, text: str) -> str:
        return text + self.name

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name in Factor._fields and len(self.factors) == 1:
                return getattr(self.factors[0], name)
            return getattr(self.name, name) if name in dir(str) else object.__getattribute__(self, name)
