"""A certificate as JSON. Its formulas are exact, in the language that users type, and are never run."""

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import count
from math import lcm

import sympy as sp
from sympy.core.function import AppliedUndef

from symobs import limits
from symobs.algebra.balls import sign_of
from symobs.algebra.periods import has_period
from symobs.algebra.roots import AlgebraicRoot, ExactNumber
from symobs.algebra.symbols import Matrix, t
from symobs.algebra.zeros import FUTURE
from symobs.display import brief
from symobs.errors import LimitError, ModelError
from symobs.formulas.shortening import formula_of
from symobs.formulas.text import value_text
from symobs.formulas.typed_gains import read_formula, read_gain
from symobs.proof.by_chain import by_its_chain
from symobs.proof.certificate import Certificate, bound_text, lyapunov_of
from symobs.proof.claim import Claim, with_poles
from symobs.proof.extensions.identity.coordinates import Witness
from symobs.proof.extensions.signals.region import key_text
from symobs.proof.kernel.parts import PARTS
from symobs.proof.terms import Terms
from symobs.reading.assumptions import as_assumptions
from symobs.reading.matrices import as_matrix, exact, parameter_names, require_shape
from symobs.reading.readings import Reading, readings_among
from symobs.reading.repetition import as_stated_period
from symobs.reading.spans import as_span
from symobs.systems.convert import system_of
from symobs.systems.linear import Linear, Reset
from symobs.systems.loops import LOOP_TEXT, channel_of
from symobs.systems.model import check_shapes
from symobs.systems.time import ContinuousTime, Time, steps_time
from symobs.systems.varying import Varying

FORMAT = "symobs certificate 1"

Record = Mapping[str, object]

_UNREADABLE = 10**limits.NUMBER_DIGITS

_KEYS = {
    "file": "format imaginary_unit names problem claim parts hints",
    "problem": "kind period E A B C resets assume L H K note readings",
    "claim": (
        "poles rtol digits rate over interval scale verdict stable error period multipliers eigenvalues "
        "conditions bound witness series"
    ),
    "bound": "M rate",
    "disc": "center radius",
    "reset": "time J",
    "hint": "T adjoint P",
}


def record_of(claim: Claim, terms: Terms, certificate: Certificate, rate: sp.Expr | None = None) -> Record:
    """The problem, the claim, what was found, and hints that a new proof may try but does not trust.

    `rate` is one that was judged afterwards, from the discs.
    """
    given = as_given(claim)
    plant = given.plant
    names = parameter_names(
        [*plant.formulas, *given.gain_sources, *(claim.poles or ())], plant.time.clock.name
    )
    unit = next(name for name in ("i", *(f"i_{j}" for j in range(len(names) + 1))) if name not in names)
    spare = (f"p_{j}" for j in count(1) if f"p_{j}" not in names)
    spelling = {name: next(spare) for name in names if not _reads_back(name)}

    def written(value: object) -> object:
        if isinstance(value, Varying | sp.MatrixBase):
            return written(value.formula if isinstance(value, Varying) else value.tolist())
        if isinstance(value, list | tuple):
            return list(map(written, value))
        return _text(value, unit, spelling) if isinstance(value, sp.Expr) else value

    matrices = {name: matrix for name in "EABC" if (matrix := getattr(plant, name))}
    problem = {"kind": plant.time.word, "period": written(plant.period)}
    problem |= {name: written(value) for name, value in matrices.items()}
    if plant.resets:
        problem["resets"] = [{"time": written(time), "J": written(J)} for time, J in plant.resets]
    if given.name and given.gain and given.chain and not spelling:  # its A may be of another plant
        own = {name: matrix.formula for name, matrix in matrices.items()}
        problem[given.name] = str(formula_of(given.gain, given.name, names, own))
    elif given.name:
        problem[given.name] = written(given.expanded().gain)
    if given.origin:
        problem["note"] = f"This is the reduced loop that stands for {given.origin.equation}."
    if claim.plant.assume:
        problem["assume"] = [f"{written(x.lhs)} {x.rel_op} {written(x.rhs)}" for x in claim.plant.assume]
    if readings := readings_among(certificate.notes):
        problem["readings"] = list(readings)
    # The hints of a long chain take far longer to write and to read than its proof, which needs none.
    witnesses = claim.witnesses if terms.bound or terms.over or not by_its_chain(claim, terms) else ()
    hints: list[Record] = [
        {"T": written(Varying(x.T.steps, plant.time.discrete)), "adjoint": x.adjoint} for x in witnesses
    ]
    hints += [{"P": written(P)}] if (P := lyapunov_of(certificate)) else []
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
            "over": {key_text(x): written(ends) for x, ends in terms.over.items()} if terms.over else None,
            "interval": None if claim.span == FUTURE else [written(claim.span[0]), _end(claim.span[1])],
            "scale": written(terms.scale),
            **(
                {"series": [written(claim.series[0]), claim.series[1]]}
                if claim.series and claim.poles
                else {}
            ),
            **statements(certificate, spelling),
        },
        "parts": list(certificate.parts),
        "hints": hints,
    }


def as_given(claim: Claim) -> Claim:
    """The claim on the user's descriptor plant, where the reduction can be made and checked again."""
    origin = claim.origin
    if origin and origin.source:
        name = (origin.name or claim.name) if origin.gain else None
        return replace(claim, plant=origin.source, name=name, gain=origin.gain, origin=None)
    if origin and origin.premises.doubts:
        raise ModelError(
            f"Only the reduced loop could be saved, but {origin.premises.doubts[0]}; certify a plant "
            "for which that is proven."
        )
    return claim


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
        "conditions": [f"{text(x.lhs)} {x.rel_op} 0" for x in certificate.conditions]
        + list(certificate.assumptions),
        "bound": certificate.bound and dict(zip(("M", "rate"), certificate.bound, strict=True)),
        "witness": witness
        and {
            str(name): list(map(value_text, x)) if isinstance(x, list) else value_text(x)
            for name, x in witness.items()
        },
    }


def _end(time: sp.Expr) -> str:
    return "inf" if time is sp.oo else value_text(time)


def _text(expression: sp.Expr, unit: str, spelling: Mapping[str, str]) -> str:
    if not expression.is_Rational:
        expression = _renamed(exact(expression), spelling).xreplace({sp.I: sp.Symbol(unit)})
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

    def __init__(self, record: Record, *, discrete: bool) -> None:
        self.discrete = discrete
        self._unit = {sp.Symbol(_line(record.get("imaginary_unit", "i"), "imaginary_unit")): sp.I}
        self.names = names_in(record)

    def scalar(self, text: object, place: str) -> sp.Expr:
        if not isinstance(text, str):
            raise ModelError(f"{place} of the certificate holds {brief(text)}, and must hold text.")
        return _renamed(read_formula(text, place).xreplace(self._unit), self.names)

    def comparison(self, text: object, place: str) -> sp.Rel:
        parts = re.split(" (<=|>=|!=|<|>) ", _line(text, place))
        if len(parts) != 3:
            raise ModelError(f"{place} of the certificate holds {brief(text)}, and must hold a comparison.")
        return sp.Rel(self.scalar(parts[0], place), self.scalar(parts[2], place), parts[1], evaluate=False)

    def matrix(self, value: object, place: str) -> Matrix:
        rows = [[self.scalar(x, place) for x in listing(row, place)] for row in listing(value, place)]
        if len(set(map(len, rows))) != 1:
            raise ModelError(f"{place} of the certificate is not a matrix.")
        return Matrix(rows)

    def varying(self, value: object, place: str, *, real: bool = True) -> Varying:
        """A matrix, or the steps of a discrete one."""
        steps = [self.matrix(step, place) for step in (listing(value, place) if self.discrete else [value])]
        if len({step.shape for step in steps}) != 1:
            raise ModelError(f"{place} of the certificate has no steps, or steps of several shapes.")
        if not self.discrete and real:
            steps = [as_matrix(steps[0], place)]
        elif real and any(step.has(sp.I, t) for step in steps):
            raise ModelError(f"{place} of the certificate must be real, and free of t.")
        return Varying(steps, self.discrete)


def claim_in(record: Record) -> Claim:
    """The plant and the gain are taken just as they are written: no frequency is rounded."""
    known(record, "file")
    problem, stated = (known(table(record, part), part) for part in ("problem", "claim"))
    if problem.get("kind") not in ("continuous", "discrete"):
        raise ModelError('The kind of the certificate must be "continuous" or "discrete".')
    if not all(part in PARTS for part in listing(record.get("parts", []), "parts")):
        raise ModelError(f"The parts of the certificate must be among {', '.join(PARTS)}.")
    read = _Formulas(record, discrete=problem["kind"] == "discrete")
    given = [name for name in "LHK" if name in problem]
    if len(given) > 1:
        raise ModelError(f"The certificate holds both {given[0]} and {given[1]}; it must be of one gain.")
    span = FUTURE if stated.get("interval") is None else as_span(stated["interval"])
    claim = Claim(_plant_in(problem, read), next(iter(given), None), span=span)
    poles = None
    if stated.get("poles") is not None:
        poles = tuple(read.scalar(x, "poles") for x in listing(stated["poles"], "poles"))
    claim = with_poles(replace(claim, gain=_gain_in(problem, claim, read)), poles)
    if "series" in stated:
        small, order = [*listing(stated["series"], "series"), None, None][:2]
        if not (
            read.scalar(small, "series").is_Symbol
            and isinstance(order, int)
            and 0 <= order <= limits.SERIES_ORDER
        ):
            raise ModelError("The series of the certificate must hold a parameter and a whole order.")
        claim = replace(claim, series=(read.scalar(small, "series"), order))
    for hint in (known(x, "hint") for x in listing(record.get("hints", []), "hints")):
        name = "P" if "P" in hint else "T"
        matrix = read.varying(hint.get(name), name, real=name == "P")
        require_shape(name, matrix.steps[0], claim.plant.states, claim.plant.states, "it acts on the states")
        witnesses = (*claim.witnesses, Witness(matrix, bool(hint.get("adjoint"))))
        claim = replace(claim, lyapunov=matrix) if name == "P" else replace(claim, witnesses=witnesses)
    return claim


def _plant_in(problem: Record, read: _Formulas) -> Linear:
    matrices = {name: read.varying(problem[name], name) for name in "EABC" if problem.get(name) is not None}
    if "A" not in matrices:
        raise ModelError("The certificate has no matrix A; save it again with Certificate.save.")
    A, B, C = (matrices[name].steps[0] if name in matrices else None for name in "ABC")
    check_shapes(A, B, C, None)
    resets = tuple(
        Reset(read.scalar(reset.get("time"), "resets"), as_matrix(read.matrix(reset.get("J"), "J"), "J"))
        for reset in (known(x, "reset") for x in listing(problem.get("resets", []), "resets"))
    )
    for name, matrix in [
        *(("J", J) for _, J in resets),
        *(("E", E) for E in matrices.get("E", matrices["A"]).steps),
    ]:
        require_shape(name, matrix, *matrices["A"].shape, "A has that shape")
    time = _time_in(problem, list(matrices.values()), read)
    if resets and (time.exponent_period is None or "E" in matrices or any(J.has(t) for _, J in resets)):
        raise ModelError("Resets must be constant matrices, of an ordinary continuous plant with a period.")
    if any(sign_of(when) != 1 for when, _ in resets if when.is_number):
        raise ModelError("The time of a reset must be positive.")
    notes = [Reading(_line(x, "readings")) for x in listing(problem.get("readings", []), "readings")]
    remarks = [_line(problem["note"], "note")] if "note" in problem else []
    plant = Linear.plant(time, **matrices, resets=resets, notes=(*remarks, *notes))
    assumptions = [read.comparison(x, "assume") for x in listing(problem.get("assume", []), "assume")]
    names = parameter_names(assumptions, time.clock.name)
    return replace(plant, assume=as_assumptions(assumptions, names, time.clock))


def _time_in(problem: Record, matrices: list[Varying], read: _Formulas) -> Time:
    """The stated period must be a true one."""
    period, varies = problem.get("period"), any(matrix.holds_clock for matrix in matrices)
    if read.discrete:
        steps = None if varies else lcm(*(matrix.count for matrix in matrices))
        if period != steps:
            raise ModelError(f"The period of the certificate is not {steps}, the number of its steps.")
        return steps_time(steps)
    period = None if period is None else as_stated_period(read.scalar(period, "period"))
    if period is not None and not all(has_period(x, period) for matrix in matrices for x in matrix.formulas):
        raise ModelError(f"The plant of the certificate does not have the period {brief(period)}.")
    return ContinuousTime(period, varies)


def _gain_in(problem: Record, claim: Claim, read: _Formulas) -> Varying | None:
    if (name := claim.name) is None:
        return None
    if isinstance(problem[name], str) and not read.discrete and not read.names:  # a chain
        return read_gain(system_of(claim.plant.changed(E=None)), claim.goal, problem[name], name)
    gain, through = read.varying(listing(problem[name], name), name), channel_of(claim.plant, claim.goal)
    require_shape(name, gain.steps[0], through.columns, through.rows, f"the loop is {LOOP_TEXT[claim.goal]}")
    return gain
