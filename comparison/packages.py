"""Makes sure that the names of our packages mean our packages. A user may well have a langevin.py of their own."""

from __future__ import annotations

import os
import sys
from importlib.machinery import ModuleSpec, PathFinder

SIBLINGS = ("reference", "flux", "langevin", "reports")
_HOME = os.path.dirname(os.path.dirname(os.path.realpath(__file__)))


class _Ours:
    """An import hook that finds our packages, before Python looks in the working folder or beside the script."""

    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [_HOME]) if name in SIBLINGS else None


def claim_names() -> None:
    """Make every later import of one of the SIBLINGS give our package."""
    sys.meta_path.insert(0, _Ours)
    for name in SIBLINGS:
        # If the script has imported a module of this name, Python must forget it. The script's own variable keeps it.
        if name in sys.modules and not _is_ours(getattr(sys.modules[name], "__file__", None), name):
            for loaded in [loaded for loaded in sys.modules if loaded.partition(".")[0] == name]:
                del sys.modules[loaded]


def hidden_files() -> list[str]:
    """The user's own modules that an import can no longer reach."""
    found = {name: PathFinder.find_spec(name) for name in SIBLINGS}
    return [spec.origin for name, spec in found.items() if spec and spec.origin and not _is_ours(spec.origin, name)]


def _is_ours(file: str | None, name: str) -> bool:
    return file is not None and os.path.realpath(file) == os.path.join(_HOME, name, "__init__.py")
