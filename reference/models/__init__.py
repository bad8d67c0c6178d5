"""The built-in models. Each is defined as in a study file, so adding one takes a line in MODELS."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache

from reference.errors import InputError, unknown
from reference.models.model import FIRST_MODELS, Model

DEFAULT = "su3"
MODELS = {
    **FIRST_MODELS,
    "xy": {"group": "u1", "quarks": [{"charge": 0}], "link_charge": 1},
    "su3_heavy": {"quarks": [{"determinant": 2}], "links": "linear"},
    **{
        f"{group}_gauge": {"group": group, "quarks": [{"determinant": 2}], "links": "plaquette"}
        for group in ("su3", "su2", "u1")
    },
}


def named(name: object, defined: Mapping[str, Model] | None = None) -> Model:
    """The model of this `name`, or the model itself if it is one. Those that a user has `defined` come first."""
    if isinstance(name, Model):
        return name
    defined = defined or {}
    if not isinstance(name, str) or name not in (*defined, *MODELS):
        raise InputError(unknown("model", name, {**defined, **MODELS}))
    return defined.get(name) or _built_in(name)


@cache
def _built_in(name: str) -> Model:
    return Model(name, **MODELS[name])
