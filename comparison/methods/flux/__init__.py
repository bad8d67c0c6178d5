"""The flux representation: the truth wherever there is no exact value."""

from comparison.methods.flux.method import Flux, last_configuration

__all__ = ["Flux", "last_configuration"]
