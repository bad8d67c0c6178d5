"""Run methods on the same couplings and judge them against the truth. `docs/python.md` is the guide."""

from typing import TYPE_CHECKING

import lazy_loader

from comparison.packages import claim_names

# This comes before any import of our other packages, which a user's langevin.py or flux.py could hide.
claim_names()

from reference import InputError  # noqa: E402

if TYPE_CHECKING:
    from comparison.analysis.outcome import Estimate, Outcome  # noqa: F401
    from comparison.api import Run, analyse, benchmark, compare, load  # noqa: F401
    from comparison.methods.base import JaxMethod, Method  # noqa: F401
    from comparison.methods.own.custom import CustomLangevin, CustomSampler  # noqa: F401
    from comparison.methods.own.remedy import CustomRemedy  # noqa: F401
    from comparison.shipped import reference_values  # noqa: F401

# Each name is imported on first use, so that the command line answers at once.
__getattr__, _, _lazy_names = lazy_loader.attach(
    __name__,
    submod_attrs={
        "analysis.outcome": ["Estimate", "Outcome"],
        "api": ["Run", "analyse", "benchmark", "compare", "load"],
        "methods.base": ["JaxMethod", "Method"],
        "methods.own.custom": ["CustomLangevin", "CustomSampler"],
        "methods.own.remedy": ["CustomRemedy"],
        "shipped": ["reference_values"],
    },
)
__all__ = ["InputError", *_lazy_names]
