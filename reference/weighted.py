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
    """The name of the imaginary part of the measurement `name`."""
    return str(Key.parse(name).imag)


def logarithm(factors: Mapping[str, Any]) -> np.ndarray:
    """ln w, where w is the product of the `factors`: any of `weight`, `log_weight`, `phase`, `sign` and `step`.

    A real `phase` is an angle, unless it is ±1 in every row. If one factor is zero, so is w, whatever the others are.
    """
    total: Any = 0j
    with np.errstate(all="ignore"):
        # The phase comes last, when the rows of weight zero are known.
        for name in sorted(factors, key=lambda name: name == PHASE):
            # In single precision, NO_WEIGHT would overflow, and a negative weight would seem complex.
            factor = np.asarray(factors[name], dtype=complex)
            is_zero = np.real(total) == -np.inf
            if name == LOG_WEIGHT:
                term = factor
            elif name == PHASE and np.isrealobj(factors[name]) and ((abs(factor) != 1) & ~is_zero).any():
                term = 1j * factor
            else:
                term = np.log(factor)
            total = np.where(is_zero | (term.real == -np.inf), -np.inf, total + term)
    return total


def is_complex(log_weight: np.ndarray) -> bool:
    """Whether any weight is complex, given `log_weight` = ln w. A negative one is not, though sin π rounds to 1e-16."""
    return not (abs(np.sin(log_weight.imag)) < 1e-12).all()


def rows(measured: Mapping[str, Any], log_weight: np.ndarray) -> dict[str, Any]:
    """The weighted rows that the module's docstring describes.

    Args:
        measured: Arrays by name. They may have more axes than the weight, after those of the weight.
        log_weight: ln w for each row, which may be complex.
    """
    has_weight = log_weight.real != -np.inf
    phase = np.exp(1j * log_weight.imag) if is_complex(log_weight) else np.sign(np.cos(log_weight.imag))
    phase = np.where(has_weight, phase, 0)
    # A measurement may be NaN or infinite where the weight is zero, so multiplying by zero would not remove it.
    # Transposing puts the rows last, where the weight broadcasts.
    products = {name: (np.where(has_weight, np.transpose(values), 0) * phase).T for name, values in measured.items()}
    size = np.maximum(log_weight.real, NO_WEIGHT, dtype=float)
    return {LOG_WEIGHT: size, MODULUS: has_weight.astype(float), PHASE: phase} | products


def common_scales(log_weights: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The largest `log_weight` of each bin, and for each row the factor that makes it relative to that.

    Args:
        log_weights: ln|w| for each row.
        starts: The rows at which the bins begin.
    """
    largest = np.maximum.reduceat(log_weights, starts)
    return largest, np.exp(log_weights - np.repeat(largest, np.diff(starts, append=len(log_weights)), axis=0))


def in_parts(measured: Mapping[str, Any]) -> dict[str, Any]:
    """The `measured` arrays, with each complex one as its real and its imaginary part."""
    parts = {imaginary(name): np.imag(values) for name, values in measured.items() if np.iscomplexobj(values)}
    return {name: np.real(values) for name, values in measured.items()} | parts
