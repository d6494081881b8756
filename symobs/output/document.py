"""A model, a gain and a certificate as a LaTeX document."""

from collections.abc import Sequence
from dataclasses import dataclass

from symobs.algebra.symbols import Matrix
from symobs.formulas.formula import Formula, equations
from symobs.formulas.typesetter import Typesetter
from symobs.proof.certificate import Certificate, report_of
from symobs.report import Report, display, heading


@dataclass(frozen=True)
class Derivation:
    title: str
    equations: Sequence[str]
    model: Sequence[tuple[str, Matrix]]
    steps: Sequence[object]
    result: Sequence[object]
    formula: Formula | None = None


def document(derivation: Derivation, certificate: Certificate) -> str:
    typesetter = Typesetter()
    model = typesetter.matrices((typesetter.label(name, x), x) for name, x in derivation.model)
    gain = equations(derivation.formula) if derivation.formula else []
    return Report(
        [heading(derivation.title, 1), display(model + gain), *report_of(certificate).blocks]
    ).document()
