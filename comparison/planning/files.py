"""Study files, and the built-in studies."""

from __future__ import annotations

import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from comparison.planning.study import Study
from comparison.reading import text
from reference import InputError
from reference.couplings import POINT_KEYS
from reference.errors import unknown

BUILT_IN = Path(__file__).parent.parent / "studies"


def built_in_names() -> list[str]:
    """The names of the studies that ship with the package."""
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def read_study(source: str | Path) -> dict[str, Any]:
    """The unchecked settings of a study. `source` is a TOML file, or the name of a built-in study."""
    path = Path(source)
    if isinstance(source, str) and source in built_in_names() and not path.is_file():
        path = BUILT_IN / f"{source}.toml"
    elif not path.exists():
        raise InputError(unknown("file or built-in study", str(source), [*built_in_names(), "suite"]))
    content = text.read_text(path)
    try:
        return tomllib.loads(content)
    except tomllib.TOMLDecodeError as error:
        advice = 'Text needs straight quotes: lattice = "10^3"'
        if "[model." in content:
            advice = "A model's table is headed [models.NAME]"
        raise InputError(f"{path} is not valid TOML: {error}. {advice}") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be a study") from None


def as_toml(study: Study) -> str:
    """A study file that repeats this `study`. Methods that are not built in are left out."""
    settings = study.settings()
    users = {method.name for method in study.own_methods()}
    for scan in settings["scan"]:
        # tomli_w spreads even a list of one value over three lines. `tau = 0.1` means the same, and reads better.
        scan |= {key: scan[key][0] for key in POINT_KEYS if len(scan[key]) == 1}
        if built_in := [name for name in scan.pop("methods", []) if name not in users]:
            scan["methods"] = built_in
    return tomli_w.dumps({key: value for key, value in settings.items() if value not in ("", {})})
