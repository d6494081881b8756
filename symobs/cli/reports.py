"""Results as text for people and as JSON for programs. Long numbers are strings, so that no digit is lost."""

from math import isfinite, isnan

import mpmath
import sympy as sp

from symobs.analysis.floquet.floquet import Floquet, printed_rows
from symobs.analysis.gains.quality import Quality
from symobs.design.adaptive_observer import AdaptiveObserver, whole_text
from symobs.design.controllers import Controller
from symobs.design.design import Design, presentation_of
from symobs.display import condition_text, matrix_text, number_text
from symobs.formulas.nodes import Names
from symobs.precision import mpmath_digits
from symobs.problems import Problem
from symobs.proof.certificate import Certificate
from symobs.proof.records import statements
from symobs.report import Block, Report, heading
from symobs.simulation.response import Response
from symobs.systems.model import Model, given_matrices

_SIGNALS = ("states", "estimates", "errors", "inputs", "outputs", "parameter_estimates")


def sections(*parts: tuple[str, object]) -> str:
    texts = ((title, str(body)) for title, body in parts)
    return Report([block for title, text in texts if text for block in (heading(title), Block(text))]).text()


def design_text(problem: Problem, design: Design | Controller, certificate: Certificate) -> str:
    if isinstance(design, Controller):
        return sections(("Model", problem), ("Result", design), ("Certificate", certificate))
    steps = presentation_of(design).steps
    lines = [matrix_text(Names(problem.system.parameters)(name), step, timed=True) for name, step in steps]
    if 0 < len(steps) < len(design.steps):
        lines.append(f"and {len(design.steps) - len(steps)} more; --json gives all")
    return sections(
        ("Model", problem),
        ("Derivation", "\n".join(lines)),
        ("Result", design),
        ("Certificate", certificate),
    )


def adaptive_text(problem: Problem, observer: AdaptiveObserver) -> str:
    return sections(("Model", problem), ("Observer", whole_text(observer)))


def floquet_text(problem: Problem, loop: str, found: Floquet) -> str:
    rows = "\n".join("  " + "  ".join(row) for row in _monodromy(found))
    return sections(("Model", problem), (f"Monodromy of {loop}", rows), ("Multipliers", found))


def _monodromy(found: Floquet) -> list[list[str]]:
    """Each entry to the digits that it has beside the largest."""
    with mpmath_digits(found.digits + 10):
        largest = max(map(abs, found.monodromy))

        def text(entry: mpmath.mpf) -> str:
            digits = found.digits - int(mpmath.log10(largest / abs(entry))) if entry else 0
            return number_text(entry, digits) if digits > 0 else "0"

        return [[text(entry) for entry in row] for row in found.monodromy.tolist()]


def formulas_data(value: object) -> object:
    """A formula as text, and a matrix or a tuple of them as lists."""
    if isinstance(value, sp.MatrixBase):
        return [list(map(str, row)) for row in value.tolist()]
    if isinstance(value, tuple):
        return list(map(formulas_data, value))
    return value if value is None or isinstance(value, int) else str(value)


def system_data(system: Model) -> dict[str, object]:
    matrices = {name: formulas_data(value) for name, value in given_matrices(system).items()}
    return {
        "equation": system.equation,
        **matrices,
        "period": formulas_data(system.period),
        "parameters": system.parameters,
        "notes": system.notes,
    }


def _derivation_data(design: Design | AdaptiveObserver, *, steps: bool = True) -> dict[str, object]:
    return {
        "system": system_data(design.system),
        "steps": {name: formulas_data(step) for name, step in design.steps.items()} if steps else None,
        "conditions": [f"{c.lhs} is not 0" if isinstance(c, sp.Ne) else c for c in design.conditions],
        "notes": design.notes,
    }


def design_data(design: Design | Controller, certificate: Certificate) -> dict[str, object]:
    if isinstance(design, Design):
        return _gain_data(design) | {"certificate": certificate_data(certificate)}
    parts = {"observer": _gain_data(design.observer), "feedback": _gain_data(design.feedback)}
    return {**parts, "poles": formulas_data(design.poles), "certificate": certificate_data(certificate)}


def _gain_data(design: Design) -> dict[str, object]:
    is_written = presentation_of(design).has_expansion
    formulas = {name: formulas_data(getattr(design, name)) for name in ("poles", "fixed_modes")}
    formulas |= {name: formulas_data(getattr(design, name)) if is_written else None for name in ("gain", "H")}
    figures = {
        name: x if isinstance(x, int | float | tuple) else str(x) for name, x in design.figures.items()
    }
    head = {"goal": design.goal, "method": design.method, "exact": design.exact, **formulas}
    return {
        **head,
        "formula": str(design.formula),
        **_derivation_data(design, steps=is_written),
        "figures": figures,
        "quality": _quality_data(presentation_of(design).quality),
    }


def _quality_data(quality: Quality | None) -> dict[str, object] | None:
    """JSON has no infinity, so a figure without a bound is null."""
    if quality is None:
        return None
    figures = {name: getattr(quality, name) for name in ("peak_gain", "transient", "rate", "noise")}
    return {
        **{name: figure if isfinite(figure) else None for name, figure in figures.items()},
        "scale": quality.scale,
        "reference": _quality_data(quality.reference),
    }


def adaptive_data(observer: AdaptiveObserver) -> dict[str, object]:
    fields = {name: getattr(observer, name) for name in ("form", "estimator", "estimated", "unidentified")}
    return fields | _derivation_data(observer)


def certificate_data(certificate: Certificate) -> dict[str, object]:
    return {
        **statements(certificate),
        "reason": certificate.reason,
        "loop": certificate.equation,
        "period": formulas_data(certificate.period),
        "targets": formulas_data(certificate.targets),
        "interval": formulas_data(certificate.interval),
        "scale": formulas_data(certificate.scale),
        "conditions": list(map(condition_text, certificate.conditions)),
        "assumptions": certificate.assumptions,
        "parts": certificate.parts,
        "lyapunov": certificate.lyapunov and str(certificate.lyapunov),
        "rounding": certificate.rounding and certificate_data(certificate.rounding),
    }


def floquet_data(system: Model, loop: str, found: Floquet) -> dict[str, object]:
    multipliers, exponents = zip(*printed_rows(found), strict=True)
    return {
        "system": system_data(system),
        "loop": loop,
        "digits": found.digits,
        "period": number_text(found.period, found.digits),
        "monodromy": _monodromy(found),
        "multipliers": multipliers,
        "exponents": exponents,
    }


def response_data(response: Response) -> dict[str, object]:
    signals = {name: getattr(response, name) for name in _SIGNALS}
    lists = {
        name: None if x is None else [[None if isnan(v) else v for v in row] for row in x.tolist()]
        for name, x in signals.items()
    }
    facts = {name: getattr(response, name) for name in ("rate", "excitation_time", "unidentified", "notes")}
    return {"time": response.time.tolist(), **lists, **facts}


def response_table(response: Response, signals: tuple[str, ...] = _SIGNALS) -> str:
    """Comma-separated values, a row for each time."""
    columns = {"time": response.time}
    for name in signals:
        if (values := getattr(response, name)) is not None:
            columns |= {f"{name.removesuffix('s')}_{j}": row for j, row in enumerate(values, 1)}
    columns |= response.signals if "outputs" in signals else {}  # so that the file serves as a log
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return "".join(",".join(map(str, row)) + "\n" for row in (columns, *rows))
