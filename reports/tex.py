"""Any text as LaTeX that prints it as it is, with no package. Users choose the names of their methods and models."""

from __future__ import annotations

import re
import unicodedata

# The characters that TeX would not print as they are. At the start of a row, it takes [ and * for options of \\.
IN_TEXT = {sign: "\\" + sign for sign in "&%$#_{}"} | {"[": "{[}", "*": "{*}", "`": "{`}", '"': r'\texttt{"}'}
IN_TEXT |= {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}"}
# Those that it has only in formulas, each followed by its command. The capitals left out look like Latin ones.
IN_MATH = r"""
    α\alpha β\beta γ\gamma δ\delta ε\varepsilon ϵ\epsilon ζ\zeta η\eta θ\theta ϑ\vartheta ι\iota κ\kappa λ\lambda μ\mu
    ν\nu ξ\xi οo π\pi ρ\rho σ\sigma ς\varsigma τ\tau υ\upsilon φ\varphi ϕ\phi χ\chi ψ\psi ω\omega
    Γ\Gamma Δ\Delta Θ\Theta Λ\Lambda Ξ\Xi Π\Pi Σ\Sigma Υ\Upsilon Φ\Phi Ψ\Psi Ω\Omega
    << >> || −- ′' ≈\approx ∼\sim ≠\neq ≤\leq ≥\geq ∝\propto ∞\infty ∂\partial ∇\nabla √\surd ∑\sum ∫\int ℓ\ell ℏ\hbar
    ⋅\cdot ≡\equiv ×\times ±\pm →\to ↔\leftrightarrow ⟨\langle ⟩\rangle
"""
COMMANDS = IN_TEXT | {entry[0]: f"${entry[1:]}$" for entry in IN_MATH.split()}
SCRIPTS = {"<super>": "textsuperscript", "<sub>": "textsubscript"}


def as_tex(text: str) -> str:
    """The `text` in LaTeX. Rare characters, such as þ or Chinese ones, are kept, and need XeLaTeX or LuaLaTeX."""
    text = "".join(map(_character, unicodedata.normalize("NFC", text)))
    # Two hyphens would become a dash. A bar is a character of its own in Unicode, which follows its letter.
    return re.sub(r"(\w)\u0304", r"\\={\1}", re.sub("-(?=-)", "-{}", text))


def label_as_tex(label: str) -> str:
    r"""A `label` of our own, in which a mean such as ⟨P*⟩ is one formula: `$\langle P^* \rangle$`."""
    text = as_tex(label).replace("{*}", "^*").replace(r"Z/Z\_pq", "$Z/Z_{pq}$")
    return "$h$" if label == "h" else re.sub(r"\\langle\$(.*?)\$\\rangle", r"\\langle \1 \\rangle", text)


def number_as_tex(number: str) -> str:
    r"""A `number` for use in a formula, where the exponent of 1e-05 becomes `\times 10^{-5}`."""
    return re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", number)


def _character(character: str) -> str:
    # Unicode gives ² as `<super> 0032`.
    if command := SCRIPTS.get(unicodedata.decomposition(character).partition(" ")[0]):
        return f"\\{command}{{{as_tex(unicodedata.normalize('NFKC', character))}}}"
    return COMMANDS.get(character, character)
