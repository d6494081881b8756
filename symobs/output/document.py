"""A whole derivation as a LaTeX document."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import sympy as sp

from symobs.algebra.symbols import Matrix
from symobs.display import escaped, name_math, number_math
from symobs.formulas.formula import Formula, equations
from symobs.formulas.nodes import names_in
from symobs.formulas.typesetter import Typesetter, digit_rows, displayed, fragment
from symobs.proof.certificate import Certificate, report_parts

Named = Sequence[tuple[str, Matrix]]

_PREAMBLE = r"""\documentclass[10pt,a4paper]{article}
\usepackage[margin=2.2cm]{geometry}
\usepackage{amsmath}
\allowdisplaybreaks
\raggedright
\begin{document}
"""


@dataclass(frozen=True)
class Derivation:
    """`equations` are LaTeX of our own; `notes` and conditions in words are plain text."""

    title: str
    equations: Sequence[str]
    model: Named
    steps: Named
    result: Named
    period: sp.Expr | int | None = None
    poles: Sequence[sp.Expr] = ()
    notes: Sequence[str] = ()
    conditions: Sequence[sp.Ne | str] = ()
    formula: Formula | None = None  # in place of the `result`


def argument(matrix: Matrix) -> str:
    return "(t)" if any(symbol.name == "t" for symbol in matrix.free_symbols) else ""


def pasteable(shown: Named, parameters: Iterable[str]) -> str:
    """Named matrices as equations for math mode."""
    typesetter = Typesetter(parameters)
    return fragment([row for label, m in shown for row in typesetter.matrix(label, m, argument(m))])


def document(derivation: Derivation, certificate: Certificate | None) -> str:
    everything = [*derivation.model, *derivation.steps, *derivation.result]
    lines = derivation.formula or ()
    taken = {name for _, matrix in everything for name in names_in(matrix)}
    taken |= {name for line in lines for name in (line.name, *names_in(line.value))}
    typesetter = Typesetter(taken)

    def section(title: str, matrices: Named) -> list[str]:
        shown = [
            row for name, matrix in matrices for row in typesetter.matrix(name, matrix, argument(matrix))
        ]
        return [rf"\subsection*{{{title}}}", displayed(shown)] if shown else []

    parts = [
        rf"\section*{{{escaped(derivation.title)}}}",
        displayed([[f"&{row}" for row in derivation.equations]]),
        *(escaped(note) + "\n" for note in derivation.notes),
    ]
    if derivation.formula:  # first, so that a long model does not push it off the page
        parts += [r"\subsection*{Result}", displayed(equations(derivation.formula, taken, typesetter))]
    if derivation.conditions:
        parts.append(r"\subsection*{Conditions}")
    for condition in derivation.conditions:
        if isinstance(condition, sp.Ne):
            rows = displayed(typesetter.scalar("0", condition.lhs))
            parts.append(re.sub(r"0 &(=|\\approx)", r"0 &\\ne", rows, count=1))
        else:
            parts.append(escaped(str(condition)) + ".\n")
    parts += section("Model", derivation.model)
    facts = [] if derivation.period is None else typesetter.scalar(r"\text{period}", sp.S(derivation.period))
    if derivation.poles:
        facts += typesetter.listing(r"\text{poles}", derivation.poles)
    if facts:
        parts.append(displayed(facts))
    parts += section("Derivation", derivation.steps) + section("Result", derivation.result)
    if certificate:
        parts += _certificate(certificate, typesetter)
    return _PREAMBLE + "\n".join(parts) + "\n\\end{document}\n"


def _certificate(certificate: Certificate, typesetter: Typesetter) -> list[str]:
    parts = [
        r"\subsection*{Certificate}",
        rf"\textbf{{{certificate.verdict.capitalize()}}}: {escaped(certificate.reason)}" + "\n",
    ]
    heading, rows, remarks = report_parts(certificate)
    if rows:
        parts.append(escaped(f"{heading} of {certificate.equation}, each with a proven radius:"))
    for number, (value, target) in enumerate(rows, 1):
        centre, radius = value.printed(certificate.digits)
        lines: list[str] = []
        for part in centre.replace(" + ", " +").replace(" - ", " -").split():
            mantissa, marker, exponent = part.partition("e")
            label = name_math(f"{'lambda' if certificate.eigenvalues else 'mu'}_{number}")
            chunks = digit_rows(label, mantissa)
            chunks[0] = chunks[0].replace(f"{label} &=", r"&\quad") if lines else chunks[0]
            lines += [*chunks[:-1], chunks[-1] + number_math(marker + exponent)]
        equations = [[*lines, rf"&\quad \pm {number_math(radius)}"]]
        parts.append(
            displayed(equations + ([] if target is None else typesetter.scalar(r"\text{target}", target)))
        )
    return parts + [escaped(remark) + "\n" for remark in remarks if not remark.startswith("Rests on")]
