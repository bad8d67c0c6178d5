"""A weight w for each row, so that every mean is ⟨wO⟩/⟨w⟩.

The modulus is held by its logarithm, since it may be far beyond the range of a float. A weighted row holds
`log_weight` = ln|w|, `modulus` = 1, `phase` = w/|w|, and each measurement times that phase. All but the first are 0
if w is, whatever was measured. A mean of several rows has their largest `log_weight`, and all else relative to that.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from reference.observables import IMAGINARY, Key

LOG_WEIGHT, MODULUS, PHASE = "log_weight", "modulus", "phase"
OF_THE_WEIGHT = (MODULUS, PHASE, PHASE + IMAGINARY)
# Stands for ln 0, and can still be subtracted from itself.
NO_WEIGHT = -1e300


def imaginary(name: str) -> str:
    """The name of a measurement's imaginary part."""
    key = Key.parse(name)
    return str(key._replace(observable=key.observable + IMAGINARY))


def logarithm(given: Mapping[str, Any]) -> np.ndarray:
    """ln w, where w is the product of all that is given of `weight`, `log_weight`, `phase`, `sign` and `step`.

    A real `phase` is an angle, unless it is ±1. If one factor is zero, so is w, whatever the others are.
    """
    total: Any = 0j
    with np.errstate(all="ignore"):
        # The phase comes last, when the rows of weight zero are known.
        for name in sorted(given, key=lambda name: name == PHASE):
            # In single precision, NO_WEIGHT would overflow, and a negative weight would seem complex.
            factor = np.asarray(given[name], dtype=complex)
            is_zero = np.real(total) == -np.inf
            if name == LOG_WEIGHT:
                term = factor
            elif name == PHASE and not np.iscomplexobj(given[name]) and ((np.abs(factor) != 1) & ~is_zero).any():
                term = 1j * factor
            else:
                term = np.log(factor)
            total = np.where(is_zero | (term.real == -np.inf), -np.inf, total + term)
    return total


def is_complex(log_weight: np.ndarray) -> bool:
    """sin π is not quite zero, and a real weight must stay real."""
    return not (np.abs(np.sin(log_weight.imag)) < 1e-12).all()


def rows(measured: Mapping[str, Any], log_weight: np.ndarray) -> dict[str, Any]:
    """The rows as described above. The measurements may have more axes than the weight, after its own."""
    has_weight = log_weight.real != -np.inf
    phase = np.exp(1j * log_weight.imag) if is_complex(log_weight) else np.sign(np.cos(log_weight.imag))
    phase = np.where(has_weight, phase, 0)
    # Selected, since a measurement may be NaN or infinite where the weight is zero.
    products = {name: (np.where(has_weight, np.transpose(own), 0) * phase).T for name, own in measured.items()}
    size = np.maximum(log_weight.real, NO_WEIGHT, dtype=float)
    return {LOG_WEIGHT: size, MODULUS: has_weight.astype(float), PHASE: phase} | products


def common_scales(log_weights: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For bins that begin at these rows: the largest `log_weight` of each, and the factor that brings a row to it."""
    largest = np.maximum.reduceat(log_weights, starts)
    return largest, np.exp(log_weights - np.repeat(largest, np.diff(starts, append=len(log_weights)), axis=0))


def in_parts(measured: Mapping[str, Any]) -> dict[str, Any]:
    """With each complex measurement as two real ones."""
    parts = {imaginary(name): np.imag(own) for name, own in measured.items() if np.iscomplexobj(own)}
    return {name: np.real(own) for name, own in measured.items()} | parts
