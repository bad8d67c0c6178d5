"""Study files, and the built-in studies."""

from __future__ import annotations

import json
import tomllib
from pathlib import Path
from typing import Any

from comparison.planning.study import Study
from comparison.reading import text
from reference import InputError
from reference.errors import unknown

BUILT_IN = Path(__file__).parent.parent / "studies"


def built_in_names() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def read_study(source: str | Path) -> dict[str, Any]:
    """The settings in a TOML file, or of a built-in study."""
    path = Path(source)
    if isinstance(source, str) and source in built_in_names() and not path.is_file():
        path = BUILT_IN / f"{source}.toml"
    elif not path.exists():
        raise InputError(
            f"there is no file {source}, and it is an "
            + unknown("built-in study", str(source), [*built_in_names(), "suite"])
        )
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
    """A study file that repeats this study. Methods that are not built in are left out."""
    settings, own = study.settings(), {method.name for method in study.own_methods()}

    def written(value: Any) -> str:
        if isinstance(value, dict):
            return "{ " + ", ".join(f"{written(key)} = {written(item)}" for key, item in value.items()) + " }"
        if isinstance(value, list):
            return "[" + ", ".join(map(written, value)) + "]"
        return json.dumps(value, ensure_ascii=False)

    def lines(table: dict[str, Any]) -> str:
        if "methods" in table:
            table = table | {"methods": [name for name in table["methods"] if name not in own]}
        return "".join(f"{key} = {written(value)}\n" for key, value in table.items() if value not in ("", []))

    tables = [(f"[models.{written(name)}]", table) for name, table in settings.pop("models").items()]
    tables += [("[[scan]]", scan) for scan in settings.pop("scan")]
    return lines(settings) + "".join(f"\n{heading}\n{lines(table)}" for heading, table in tables)
