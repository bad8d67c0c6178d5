"""The opening of a report: the action and the observables, so that it can be read without the manual."""

from __future__ import annotations

from collections.abc import Iterator

from reference import Model, Quark
from reference.models.quark import Factor
from reference.notation import exactly
from reports.document import Block, cut_short, text
from reports.figures.drawing import superscript

EQUATIONS = ("Z = ∫ Π dU f(L, L*) exp(τ Σ (L L′* + L* L′))", "h = κ exp(μ)", "h̄ = κ exp(−μ)")
LOOPS = {"su3": "L = Tr U with U in SU(3)", "z3": "L³ = 1", "u1": "L = exp(iφ)"}
OBSERVABLES = (
    "⟨P⟩ and ⟨P*⟩ are the means of L and L* over the V sites, and the density is ∂ ln Z/∂μ over V. With λ multiplying "
    "τ and κ, the energy is −∂ ln Z/∂λ and the heat capacity ∂² ln Z/∂λ², over V at λ = 1. The susceptibility is "
    "(⟨(Σ L)²⟩ − ⟨Σ L⟩²)/V. The weight is complex, so the last two can be negative."
)
# The definitions of more models would fill the first page.
MOST_MODELS = 6


def opening(models: list[Model]) -> Iterator[Block]:
    """The partition function, and below it a note that defines these `models` and the observables."""
    # A narrow page breaks the line only between the equations.
    yield text(",    ".join(equation.replace(" ", "\N{NO-BREAK SPACE}") for equation in EQUATIONS), "formula")
    first = "The product is over the sites of a periodic lattice, and the sum over neighbours L and L′."
    definitions = cut_short(list(map(_definition, models)), MOST_MODELS, "resolved.toml defines the other models.")
    yield text(" ".join([first, *definitions, OBSERVABLES]), "note")


def _definition(model: Model) -> str:
    loop = LOOPS.get(model.group.name, f"L is in {model.group.name}")
    factors = ", times ".join(map(_quark_factor, model.quarks, model.factors))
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
