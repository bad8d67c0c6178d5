"""The name of a user's method in the tables. It is the user's own choice, unless that collides with one of ours."""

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
    """The `study` with each user's method checked and made an `Algorithm`, under the name that the tables will show.

    A name that is in RESERVED, or is that of a built-in method in this study, gets a prefix. So a user's `Flux` is
    shown as `user:flux`. Any other name is kept.
    """
    built_in = {choice for scan in study.scan for choice in scan.methods or () if isinstance(choice, str)}
    algorithms, notices = {}, []
    for method in study.own_methods():
        # Imported only if there is such a method, since it is slow.
        from comparison.methods.algorithm import changed
        from comparison.methods.own.adapter import as_algorithm

        # This also checks that the name is text. The key is the id, since a user's method may not be hashable.
        algorithms[id(method)] = as_algorithm(method)
        if method.name.lower() in (*RESERVED, *built_in):
            name = _prefixed(method.name)
            algorithms[id(method)] = as_algorithm(changed(method, name=name))
            # The notice is about no file, and its kind `read` says that it only tells how the input was understood.
            notices.append(Notice("", "read", f"{method.name} names a built-in method, so yours is called {name}"))
    scans = tuple(_with_methods(scan, algorithms) for scan in study.scan)
    return replace(study, scan=scans, notices=(*study.notices, *notices))


def _with_methods(scan: Scan, algorithms: dict[int, Algorithm]) -> Scan:
    """The scan with each user's method replaced from `algorithms`, by id, and with `expect` in the tables' names."""
    methods = tuple(algorithms.get(id(choice), choice) for choice in scan.methods or ())
    users = [choice for choice in methods if not isinstance(choice, str)]
    expect = scan.expect
    if isinstance(expect, dict):
        expect = {name: verdict for written, verdict in expect.items() for name in _meant(str(written), users)}
    return replace(scan, methods=methods or None, expect=expect)


def _meant(written: str, users: list[Algorithm]) -> list[str]:
    """The names in the tables of the methods that a key of `expect` means, as in `expect = {mine = "agrees"}`.

    The first of these readings that fits is taken:

    1. The key is the name of a user's method, such as `mine`.
    2. It is that name with the prefix, `user:mine`, or it is `user`, which means every method of the judged files.
    3. It is the name of a built-in method, with or without capitals. An unknown key is kept, and `plan` refuses it.
    """
    by_name = [method.name for method in users if written == method.name]
    by_alias = [method.name for method in users if written in (_prefixed(method.name), *method.aliases)]
    return by_name or by_alias or [name_of(written) if name_of(written) in REGISTRY else written]


def _prefixed(name: str) -> str:
    return f"user:{name.lower()}"
