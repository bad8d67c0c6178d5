"""Users' methods keep their names, whichever methods a later release builds in."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from comparison.methods import REGISTRY, RESERVED
from comparison.planning.study import Scan, Study
from comparison.reading.notices import Notice
from comparison.reading.text import name_of

if TYPE_CHECKING:
    from comparison.methods.algorithm import Algorithm


def with_distinct_names(study: Study) -> Study:
    """A user's method becomes `user:NAME` only if the name is reserved, or one of ours has it in this study."""
    ours = {choice for scan in study.scan for choice in scan.methods or () if isinstance(choice, str)}
    renamed, notices = {}, []
    for method in study.own_methods():
        # Imported only if there is such a method, since it is slow.
        from comparison.methods.algorithm import changed
        from comparison.methods.own.adapter import as_algorithm

        renamed[id(method)] = as_algorithm(method)
        if method.name.lower() in (*RESERVED, *ours):
            renamed[id(method)] = twin = as_algorithm(changed(method, name=_prefixed(method.name)))
            notices.append(Notice("", "read", f"{method.name} is one of ours, so yours is called {twin.name}"))
    scans = [
        replace(scan, methods=scan.methods and tuple(renamed.get(id(choice), choice) for choice in scan.methods))
        for scan in study.scan
    ]
    return replace(study, scan=tuple(map(_expecting_by_name, scans)), notices=(*study.notices, *notices))


def _expecting_by_name(scan: Scan) -> Scan:
    """With each key of `expect` spelt as its method is in the tables."""
    if not isinstance(scan.expect, dict):
        return scan
    own = [choice for choice in scan.methods or () if not isinstance(choice, str)]
    expect = {name: verdict for written, verdict in scan.expect.items() for name in _meant(str(written), own)}
    return replace(scan, expect=expect)


def _meant(written: str, own: list[Algorithm]) -> list[str]:
    by_name = [method.name for method in own if written == method.name]
    by_alias = [method.name for method in own if written in (_prefixed(method.name), *method.aliases)]
    return by_name or by_alias or [name_of(written) if name_of(written) in REGISTRY else written]


def _prefixed(name: str) -> str:
    return f"user:{name.lower()}"
