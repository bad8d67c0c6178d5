"""The opening of a report: the action and the observables, so that it can be read without the manual."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from reference import Model, Quark
from reference.models.model import EXPONENTIAL, LINEAR, PLAQUETTE
from reference.models.quark import Factor
from reference.notation import exactly
from reports.document import Block, cut_short, text
from reports.figures.drawing import superscript

FUGACITIES = ("h = κ exp(μ)", "h̄ = κ exp(−μ)")
LOOPS = {
    "su3": "L = Tr U with U in SU(3)",
    "su2": "L = Tr U with U in SU(2)",
    "z3": "L³ = 1",
    "u1": "L = exp(iφ)",
}
OBSERVABLES = (
    "⟨P⟩ and ⟨P*⟩ are the means of L and L* over the V sites, and the density is ∂ ln Z/∂μ over V. With λ multiplying "
    "τ and κ, the energy is −∂ ln Z/∂λ and the heat capacity ∂² ln Z/∂λ², over V at λ = 1. The susceptibility is "
    "(⟨(Σ L)²⟩ − ⟨Σ L⟩²)/V. The weight is complex, so the last two can be negative."
)
COMPLEX = " At complex couplings the observables are complex too, and the average phase and the pressure take |Z|."
# The definitions of more models would fill the first page.
MOST_MODELS = 6


class Statement(NamedTuple):
    """How a kind of model is stated: by its `equations`, and a sentence on their `symbols`."""

    equations: tuple[str, ...]
    symbols: str


SPINS = Statement(
    ("Z = ∫ Π dU f(L, L*) exp(τ Σ (L L′* + L* L′))",),
    "The product is over the sites of a periodic lattice, and the sum over neighbours L and L′.",
)
HEAVY_DENSE = Statement(
    ("Z = ∫ Π dU f(L, L*) Π (1 + τ (L L′* + L* L′))",),
    "The first product is over the sites of a periodic lattice, and the second over neighbours L and L′. This linear "
    "link is that of the heavy-dense effective theory (arXiv:1010.0951, arXiv:1111.4953).",
)
GAUGE = Statement(
    ("Z = ∫ Π dUₗ exp((β/2N) Σ (Tr Uₚ + Tr Uₚ⁻¹)) Π f(L, L*)", "β = 2Nτ"),
    "This is lattice gauge theory with static quarks, on a periodic lattice of Nₓ × Nₜ sites. Each link has an N × N "
    "matrix Uₗ, and Uₚ is their product round a square. The plaquette is ⟨Tr Uₚ + Tr Uₚ⁻¹⟩/2N. The last product is "
    "over the V = Nₓ sites in space, where U is the product of the Nₜ links in time. The truth is the character "
    "expansion, which solves the theory exactly.",
)
STATEMENTS = {EXPONENTIAL: SPINS, LINEAR: HEAVY_DENSE, PLAQUETTE: GAUGE}


def opening(models: list[Model], has_complex_points: bool = False) -> Iterator[Block]:
    """The partition function of each kind of model, and below it a note that defines its models.

    Args:
        models: Those of the run.
        has_complex_points: Whether some couplings are complex. The last note says so, after defining the observables.
    """
    kinds: dict[Statement, list[Model]] = {}
    for model in models:
        kinds.setdefault(STATEMENTS[model.links], []).append(model)
    for number, (theory, of_kind) in enumerate(kinds.items(), 1):
        # A narrow page breaks the line only between the equations.
        equations = [equation.replace(" ", "\N{NO-BREAK SPACE}") for equation in theory.equations + FUGACITIES]
        yield text(",    ".join(equations), "formula")
        definitions = cut_short(list(map(_definition, of_kind)), MOST_MODELS, "resolved.toml defines the other models.")
        if number == len(kinds):
            definitions.append(OBSERVABLES + COMPLEX if has_complex_points else OBSERVABLES)
        yield text(" ".join([theory.symbols, *definitions]), "note")


def _definition(model: Model) -> str:
    loop = LOOPS.get(model.group.name, f"L is in {model.group.name}")
    factors = ", times ".join(map(_quark_factor, model.quarks, model.factors))
    if model.is_gauge:
        loop = f"N = {model.group.largest_loop}, {loop}"
    definition = f"In {model.name}, {loop} and f is {factors}."
    # This is the extra factor on the links in time. It stays empty if they are like all other links.
    link = "" if model.anisotropy == 1 else f" {exactly(model.anisotropy)}"
    if model.link_charge:
        link += " exp(±μ)" if model.link_charge == 1 else f" exp(±{exactly(model.link_charge)}μ)"
    if link:
        definition += f" Along the last axis, the two terms of a link have the factor{link}."
    return definition


def _quark_factor(quark: Quark, factor: Factor) -> str:
    """One quark's part of f, as `exp(hL + h̄L*) at κ → 0.5κ`. `quark.determinant` is the determinant's power, or 0."""
    if quark.determinant:
        formula = "[det(1 + hU) det(1 + h̄U⁻¹)]" + (superscript(quark.determinant) if quark.determinant > 1 else "")
    else:
        formula = "exp(hL + h̄L*)" if factor.is_linear else "a factor that resolved.toml defines"
    scaled = [
        f"{symbol} → {exactly(scale)}{symbol}" if scale else f"{symbol} = 0"
        for symbol, scale in {"κ": quark.kappa_factor, "μ": quark.charge}.items()
        if scale != 1
    ]
    return f"{formula} at {' and '.join(scaled)}" if scaled else formula
