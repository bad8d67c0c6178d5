"""Users hand in the arrays of any library where we ask for numbers. This file turns those into Python's own."""

from __future__ import annotations

from typing import Any


def plain(value: Any) -> Any:
    """The `value` as a number or nested lists if it is an array or an array's element, and otherwise as it is."""
    if not hasattr(value, "__array__"):
        return value
    # Imported here, so that `import reference` loads no NumPy.
    import numpy as np

    try:
        array = np.asanyarray(value)
    except TypeError:
        # JAX's keys and tracers hold no numbers. The caller refuses them, as it does a masked value.
        return value
    if array.ndim:
        return list(map(plain, array))
    if array.dtype == np.complex64:
        return complex(plain(array.real), plain(array.imag))
    if array.dtype not in (np.float32, np.float16):
        return value if np.ma.is_masked(array) else array.item()
    # In single precision 0.1 is 0.10000000149, and linspace gives 0.90000004. Both stand for the short decimal.
    precision = np.finfo(array.dtype)
    short = float(f"{array:.{precision.precision}g}")
    return short if abs(short - array) <= 2 * precision.eps * abs(array) else float(str(array))
