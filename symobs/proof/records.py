"""A certificate as JSON. Its formulas are exact, in the language that users type, and are never run."""

from collections.abc import Mapping
from itertools import count

import sympy as sp
from sympy.core.function import AppliedUndef

from symobs import limits
from symobs.algebra.deferred import expanded
from symobs.algebra.periods import has_period
from symobs.algebra.roots import AlgebraicRoot, ExactNumber
from symobs.algebra.symbols import Matrix, formulas, t
from symobs.algebra.zeros import FUTURE
from symobs.display import brief
from symobs.errors import LimitError, ModelError
from symobs.formulas.entries import chain_behind
from symobs.formulas.shortening import formula_of
from symobs.formulas.text import value_text
from symobs.formulas.typed_gains import read_formula, read_gain
from symobs.proof.certificate import Certificate, bound_text
from symobs.proof.claim import Claim
from symobs.proof.identity.by_identity import Witness
from symobs.proof.identity.by_recursion import by_its_chain
from symobs.proof.terms import Terms
from symobs.reading.matrices import as_matrix, exact, parameter_names, require_shape
from symobs.reading.poles import require_count
from symobs.reading.readings import Reading, readings_among
from symobs.reading.repetition import as_stated_period
from symobs.reading.spans import as_span
from symobs.systems.continuous import System
from symobs.systems.convert import Plant
from symobs.systems.descriptor import Coefficient
from symobs.systems.discrete import DiscreteSystem
from symobs.systems.loops import LOOP_TEXT, Goal, as_gain, port
from symobs.systems.model import (
    all_matrices,
    check_shapes,
    given_matrices,
    plain_system,
    steps_of,
    unchecked,
    with_notes,
)

FORMAT = "symobs certificate 1"

Record = Mapping[str, object]

_UNREADABLE = 10**limits.NUMBER_DIGITS

_KEYS = {
    "file": "format imaginary_unit names problem claim hints",
    "problem": "kind period A B C L H K note readings",
    "claim": (
        "poles rtol digits rate over interval scale verdict stable error period multipliers eigenvalues "
        "conditions bound witness"
    ),
    "bound": "M rate",
    "disc": "center radius",
    "hint": "T adjoint",
}


def record_of(claim: Claim, terms: Terms, certificate: Certificate, rate: sp.Expr | None = None) -> Record:
    """The problem, the claim, what was found, and hints that a new proof may try but does not trust.

    `rate` is one that was judged afterwards, from the discs.
    """
    if claim.origin and claim.origin.premises.doubts:
        raise ModelError(
            f"Only the reduced loop could be saved, but {claim.origin.premises.doubts[0]}; certify a plant "
            "for which that is proven."
        )
    gain = steps_of(claim.gain) if claim.name else ()
    names = parameter_names([*all_matrices(claim.plant), *gain, *(claim.poles or ())], "t")
    unit = next(name for name in ("i", *(f"i_{j}" for j in range(len(names) + 1))) if name not in names)
    spare = (f"p_{j}" for j in count(1) if f"p_{j}" not in names)
    spelling = {name: next(spare) for name in names if not _reads_back(name)}

    def written(value: object) -> object:
        if isinstance(value, sp.MatrixBase):
            return written(value.tolist())
        if isinstance(value, list | tuple):
            return list(map(written, value))
        return _text(value, unit, spelling) if isinstance(value, sp.Expr) else value

    is_discrete = isinstance(claim.plant, DiscreteSystem)
    problem = {"kind": "discrete" if is_discrete else "continuous", "period": written(claim.plant.period)}
    matrices = {name: value for name, value in given_matrices(claim.plant).items() if name in "ABC"}
    problem |= {name: written(value) for name, value in matrices.items()}
    if claim.name:
        is_chain = chain_behind(claim.gain) is not None and not spelling  # its A may be of another plant
        problem[claim.name] = (
            str(formula_of(claim.gain, claim.name, names, matrices)) if is_chain else written(claim.gain)
        )
    if claim.origin:
        problem["note"] = f"This is the reduced loop that stands for {claim.origin.equation}."
    if readings := readings_among(certificate.notes):
        problem["readings"] = list(readings)
    # The hints of a long chain take far longer to write and to read than its proof, which needs none.
    hints = claim.witnesses if terms.bound or terms.over or not by_its_chain(claim, terms) else ()
    return {
        "format": FORMAT,
        "imaginary_unit": unit,
        **({"names": {stand_in: name for name, stand_in in spelling.items()}} if spelling else {}),
        "problem": problem,
        "claim": {
            "poles": written(claim.poles),
            "rtol": written(terms.rtol),
            "digits": terms.digits,
            "rate": written(terms.rate if rate is None else rate),
            "over": {str(name): written(ends) for name, ends in terms.over.items()} if terms.over else None,
            "interval": None if claim.span == FUTURE else [written(claim.span[0]), _end(claim.span[1])],
            "scale": written(terms.scale),
            **statements(certificate, spelling),
        },
        "hints": [{"T": written(hint.T), "adjoint": hint.adjoint} for hint in hints],
    }


def _reads_back(name: str) -> bool:
    """Whether the language has this name. sympy allows any, such as a-b."""
    try:
        return bool(read_formula(f"{name}*{name}(t)", "") == sp.Symbol(name) * sp.Function(name)(t))
    except ModelError:
        return False


def _renamed(expression: sp.Expr, names: Mapping[str, str]) -> sp.Expr:
    if not names:
        return expression
    parts = (x for x in expression.atoms(sp.Symbol, AppliedUndef) if x.name in names)
    return expression.xreplace(
        {x: sp.Symbol(names[x.name]) if x.is_Symbol else sp.Function(names[x.name])(*x.args) for x in parts}
    )


def statements(certificate: Certificate, spelling: Mapping[str, str] | None = None) -> Record:
    """What a certificate asserts, as text that is rounded so that it still holds.

    `spelling` gives the names that stand in for others.
    """

    def text(expression: sp.Expr) -> str:
        return value_text(_renamed(expression, spelling or {}))

    def discs(name: str) -> list[dict[str, str]]:
        texts = (disc.printed(certificate.digits) for disc in getattr(certificate, name))
        return [{"center": centre, "radius": radius} for centre, radius in texts]

    witness = certificate.witness
    return {
        "verdict": certificate.verdict,
        "stable": certificate.stable,
        "error": None if certificate.error is None else bound_text(certificate.error),
        "period": None if certificate.period is None else text(sp.S(certificate.period)),
        "multipliers": discs("multipliers"),
        "eigenvalues": discs("eigenvalues"),
        "conditions": [f"{text(x.lhs)} {x.rel_op} 0" for x in certificate.conditions],
        "bound": certificate.bound and dict(zip(("M", "rate"), certificate.bound, strict=True)),
        "witness": witness and {str(name): value_text(value) for name, value in witness.items()},
    }


def _end(time: sp.Expr) -> str:
    return "inf" if time is sp.oo else value_text(time)


def _text(expression: sp.Expr, unit: str, spelling: Mapping[str, str]) -> str:
    if not expression.is_Rational:
        expression = _renamed(exact(expanded(expression)), spelling).xreplace({sp.I: sp.Symbol(unit)})
        if odd := [x for x in expression.atoms(ExactNumber) if not isinstance(x, AlgebraicRoot)]:
            raise ModelError(
                f"The loop holds {brief(odd[0])}, which has no formula, so it cannot be saved; certify the "
                "plant and the gain with decimals in its place."
            )
    if max((max(abs(x.p), x.q) for x in expression.atoms(sp.Rational)), default=0) >= _UNREADABLE:
        raise LimitError(
            f"A number is past the limit of {limits.NUMBER_DIGITS} digits, so the file could not be read."
        )
    text = value_text(expression)
    if len(text) > limits.TEXT_LENGTH:
        raise LimitError(
            f"An entry is past the limit of {limits.TEXT_LENGTH} characters, so it cannot be saved."
        )
    return text


def table(record: object, key: str) -> Record:
    value = record.get(key) if isinstance(record, Mapping) else None
    if not isinstance(value, Mapping):
        raise ModelError(f'The certificate has no table "{key}"; save it again with Certificate.save.')
    return value


def listing(value: object, place: str) -> list[object]:
    if not isinstance(value, list):
        raise ModelError(f"{place} of the certificate is {brief(value)}, and must be a list.")
    return value


def known(value: object, kind: str) -> Record:
    """A table with none but the keys of its kind. What is passed over would seem to be confirmed."""
    if not isinstance(value, Mapping):
        raise ModelError(f"A {kind} of the certificate is {brief(value)}, and must be a table.")
    if unknown := sorted(set(value) - set(_KEYS[kind].split())):
        raise ModelError(f"The {kind} of the certificate holds the unknown {brief(unknown[0])}; remove it.")
    return value


def _line(value: object, place: str) -> str:
    if not (isinstance(value, str) and value.isprintable() and value):
        raise ModelError(
            f"{place} of the certificate holds {brief(repr(value))}, and must hold a line of text."
        )
    return value


def names_in(record: Record) -> dict[str, str]:
    """From the names in the formulas to the parameters' own, for those that the language lacks."""
    given = table(record, "names") if "names" in record else {}
    names = {stand_in: _line(name, "names") for stand_in, name in given.items()}
    if len({"t", *names, *names.values()}) <= 2 * len(names) or any(map(_reads_back, names.values())):
        raise ModelError("The names of the certificate must each stand for another that has no spelling.")
    return names


class _Formulas:
    """Reads the formulas of one file."""

    def __init__(self, record: Record) -> None:
        self._unit = {sp.Symbol(_line(record.get("imaginary_unit", "i"), "imaginary_unit")): sp.I}
        self.names = names_in(record)

    def scalar(self, text: object, place: str) -> sp.Expr:
        if not isinstance(text, str):
            raise ModelError(f"{place} of the certificate holds {brief(text)}, and must hold text.")
        return _renamed(read_formula(text, place).xreplace(self._unit), self.names)

    def matrix(self, value: object, place: str) -> Matrix:
        rows = [[self.scalar(x, place) for x in listing(row, place)] for row in listing(value, place)]
        if len(set(map(len, rows))) != 1:
            raise ModelError(f"{place} of the certificate is not a matrix.")
        return Matrix(rows)

    def coefficient(self, problem: Record, name: str) -> Coefficient | None:
        """A real matrix, or the steps of a discrete one."""
        value = problem.get(name)
        if value is None or problem["kind"] == "continuous":
            return None if value is None else as_matrix(self.matrix(value, name), name)
        if not listing(value, name):
            raise ModelError(f"{name} of the certificate has no steps.")
        return tuple(as_matrix(self.matrix(step, name), name) for step in listing(value, name))


def claim_in(record: Record) -> Claim:
    """The plant and the gain are taken just as they are written: no frequency is rounded."""
    known(record, "file")
    problem, stated = (known(table(record, part), part) for part in ("problem", "claim"))
    if problem.get("kind") not in ("continuous", "discrete"):
        raise ModelError('The kind of the certificate must be "continuous" or "discrete".')
    read = _Formulas(record)
    plant = _plant_in(problem, read)
    given = [name for name in "LHK" if name in problem]
    if len(given) > 1:
        raise ModelError(f"The certificate holds both {given[0]} and {given[1]}; it must be of one gain.")
    name = next(iter(given), None)
    gain = None if name is None else _gain_in(problem, name, plant, read)
    poles = None
    if stated.get("poles") is not None:
        poles = tuple(read.scalar(x, "poles") for x in listing(stated["poles"], "poles"))
        require_count(poles, plant.states)
    hints = tuple(
        Witness(read.matrix(hint.get("T"), "T"), bool(hint.get("adjoint")))
        for hint in (known(x, "hint") for x in listing(record.get("hints", []), "hints"))
    )
    for hint in hints:
        require_shape("T", hint.T, plant.states, plant.states, "it changes the states")
    span = FUTURE if stated.get("interval") is None else as_span(stated["interval"])
    return Claim(plant, name, gain, poles, hints, span)


def _plant_in(problem: Record, read: _Formulas) -> Plant:
    A, B, C = (read.coefficient(problem, name) for name in "ABC")
    if A is None:
        raise ModelError("The certificate has no matrix A; save it again with Certificate.save.")
    notes = [Reading(_line(x, "readings")) for x in listing(problem.get("readings", []), "readings")]
    remarks = [_line(problem["note"], "note")] if "note" in problem else []
    if problem["kind"] == "discrete":
        plant = DiscreteSystem(*(None if steps is None else list(steps) for steps in (A, B, C)))
        if problem.get("period") != plant.period:
            raise ModelError(f"The period of the certificate is not {plant.period}, the number of its steps.")
        return with_notes(plain_system(plant), *remarks, *notes)
    check_shapes(A, B, C, None)
    period = problem.get("period")
    period = None if period is None else as_stated_period(read.scalar(period, "period"))
    entries = formulas(x for x in (A, B, C) if x is not None)
    if period is not None and not all(has_period(x, period) for x in entries):
        raise ModelError(f"The plant of the certificate does not have the period {brief(period)}.")
    fields = {"period": period, "_stated_period": period, "notes": (*remarks, *notes)}
    return unchecked(System, A=A, B=B, C=C, **fields)


def _gain_in(problem: Record, name: str, plant: Plant, read: _Formulas) -> Coefficient:
    goal: Goal = "state_feedback" if name == "K" else "observer"
    if isinstance(problem[name], str) and isinstance(plant, System) and not read.names:  # a chain
        return read_gain(plant, goal, problem[name], name)
    listing(problem[name], name)
    gain = read.coefficient(problem, name)
    if isinstance(plant, DiscreteSystem):
        return as_gain(plant, goal, list(steps_of(gain)), name)
    through = port(plant, goal)
    require_shape(name, gain, through.cols, through.rows, f"the loop is {LOOP_TEXT[goal]}")
    return gain
