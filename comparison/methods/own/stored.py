"""A user's method as a run's folder knows it. It can be analysed, but not sampled."""

from __future__ import annotations

from typing import Any

from comparison.methods.base import Method


class Stored(Method):
    has_own_analysis = False

    def __init__(self, described: dict[str, Any]) -> None:
        vars(self).update(described, described=described)

    def functions(self) -> tuple[Any, ...]:
        return ()

    def description(self) -> dict[str, Any]:
        return vars(self)["described"]
