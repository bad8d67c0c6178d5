"""The models that a study can name. Adding one takes a module here and a line in MODELS."""

from __future__ import annotations

from importlib import import_module

from reference.errors import InputError, unknown
from reference.models.model import Model

DEFAULT = "su3"
MODELS = {
    "su3": "su3.SU3",
    "su3_det1": "determinant.DET1",
    "su3_det2": "determinant.DET2",
    "su3_det4": "determinant.DET4",
    "z3": "z3.Z3",
}


def named(name: object) -> Model:
    if isinstance(name, Model):
        return name
    if not isinstance(name, str) or name not in MODELS:
        raise InputError(unknown("model", name, MODELS))
    module, _, constant = MODELS[name].partition(".")
    return getattr(import_module(f"{__name__}.{module}"), constant)
