"""The action and the observables, so that a report can be read without the manual."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

from reference import Model
from reference.models import named
from reference.notation import exactly
from reports.document import Block, formula, note

LOOPS = {"su3": "L = Tr U with U in SU(3)", "z3": "L³ = 1", "u1": "L = exp(iφ)"}
POWERS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
# More would fill the first page.
MOST_MODELS = 6
OBSERVABLES = (
    "⟨P⟩ and ⟨P*⟩ are the means of L and L* over the V sites, and the density is ∂ ln Z/∂μ over V. With λ multiplying "
    "τ and κ, the energy is −∂ ln Z/∂λ and the heat capacity ∂² ln Z/∂λ², over V at λ = 1. The susceptibility is "
    "(⟨(Σ L)²⟩ − ⟨Σ L⟩²)/V. The weight is complex, so the last two can be negative."
)


def opening(names: Iterable[str], own_models: Mapping[str, Model]) -> Iterator[Block]:
    models = [own_models.get(name) or named(name) for name in dict.fromkeys(names)]
    equations = "Z = ∫ Π dU f(L, L*) exp(τ Σ (L L′* + L* L′))", "h = κ exp(μ)", "h̄ = κ exp(−μ)"
    # A narrow page breaks the line only between the equations.
    yield formula(",    ".join(own.replace(" ", "\N{NO-BREAK SPACE}") for own in equations))
    texts = ["The product is over the sites of a periodic lattice, and the sum over neighbours L and L′."]
    texts += map(_described, models[:MOST_MODELS])
    texts += ["resolved.toml defines the other models."] if len(models) > MOST_MODELS else []
    yield note(" ".join([*texts, OBSERVABLES]))


def _described(model: Model) -> str:
    factors = []
    for quark, factor in zip(model.quarks, model.factors, strict=True):
        power = str(quark.determinant).translate(POWERS) if quark.determinant and quark.determinant > 1 else ""
        text = "exp(hL + h̄L*)" if factor.is_linear else "a factor that resolved.toml defines"
        text = f"[det(1 + hU) det(1 + h̄U⁻¹)]{power}" if quark.determinant else text
        scaled = [
            f"{symbol} → {exactly(by)}{symbol}" if by else f"{symbol} = 0"
            for symbol, by in (("κ", quark.kappa_factor), ("μ", quark.charge))
            if by != 1
        ]
        factors.append(text + (f" at {' and '.join(scaled)}" if scaled else ""))
    loop = LOOPS.get(model.group.name, f"L is in {model.group.name}")
    text = f"In {model.name}, {loop} and f is {', times '.join(factors)}."
    links = [exactly(model.anisotropy)] if model.anisotropy != 1 else []
    if model.link_charge:
        links.append("exp(±μ)" if model.link_charge == 1 else f"exp(±{exactly(model.link_charge)}μ)")
    return text + (f" Along the last axis, the two terms of a link have the factor {' '.join(links)}." if links else "")
