"""What a design says of itself: in short on a terminal, and as a derivation in a notebook or on paper."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import sympy as sp
from sympy.core.function import AppliedUndef

from symobs import progress
from symobs.algebra.derivation import NamedMatrices
from symobs.algebra.symbols import Matrix, k
from symobs.algebra.zeros import FUTURE
from symobs.analysis.gains.quality import Quality
from symobs.design.paper import DesignPage, by_letter, is_derivation, kind_of, short_steps
from symobs.design.solution import Solution
from symobs.design.validity import solved_for_reports
from symobs.display import brief, condition_text, number_text, typed
from symobs.errors import ModelError, SymobsError
from symobs.formulas.chain import Chain
from symobs.formulas.coefficients import TYPED_DIGITS, as_decimals, has_decimals, has_long_numbers
from symobs.formulas.digits import rounded_gain
from symobs.formulas.expansion import Expansion
from symobs.formulas.formula import Formula, in_symbols, is_typeable
from symobs.formulas.nodes import Definition
from symobs.formulas.shortening import SMALL_BUDGET, is_expandable, typeable_expansion, with_repeats_named
from symobs.formulas.text import value_text
from symobs.proof.certificate import Certificate
from symobs.reading.assumptions import assumed_text
from symobs.report import Report, remark
from symobs.systems.loops import GAIN_NAME

_LONGEST_WRITTEN = 900  # characters of a gain that is asked for by its letter
_PRINT_TOLERANCE = sp.Rational(1, 10**6)
_USUAL_TOLERANCE = sp.Rational(1, 10**9)
_TRIALS = 3
_MOST_STATES_PROVED = 12  # for a notebook, where nobody has asked for the proof
_NOTEBOOK_SECONDS = 30
_LONG_NUMBERS = (
    "Long numbers are shown to 8 digits. str(design.formula) has more, and "
    "design.rounded(tol=...) or --round gives a gain to type."
)


def with_digits(solution: Solution, digits: int) -> Solution:
    """The solution with its gain rounded, which is to meet the same aim."""
    gain = rounded_gain(solution.inner.gain, digits)
    return replace(solution, inner=replace(solution.inner, gain=gain, exact=False, witness=NamedMatrices()))


def proved_rounding(solution: Solution, digits: int, rtol: sp.Rational) -> tuple[int, Certificate] | None:
    """(so many digits or more, with which the gain is still proved; that proof), if a few trials find it."""
    with suppress(SymobsError):
        for _ in range(_TRIALS):
            certificate = with_digits(solution, digits).certify(15, rtol)
            if certificate.verdict == "proved":
                return digits, certificate
            is_near = certificate.error is not None and rtol < certificate.error < 0.1
            digits += 1 + math.ceil(math.log10(certificate.error / rtol)) if is_near else digits
    return None


class Presentation:
    def __init__(self, solution: Solution) -> None:
        self._solution, self._result, self._time = solution, solution.result, solution.plant.time
        self._is_observer = solution.goal == "observer"

    def _own(self, value: sp.Basic) -> sp.Basic:
        """In the symbols that the user wrote."""
        return value.xreplace(self._solution.symbols)

    @cached_property
    def quality(self) -> Quality | None:
        """None where it cannot be had."""
        try:
            return self._solution.quality()
        except SymobsError:
            return None

    @property
    def steps(self) -> list[tuple[str, Matrix]]:
        """The first steps that are short enough. A long chain is its own derivation, and needs none."""
        steps = self._result.steps
        return [] if is_derivation(self._solution) else short_steps(self._solution, steps, steps)

    @property
    def has_expansion(self) -> bool:
        """Whether the gain can be written out within seconds."""
        gain = self._result.gain
        return not isinstance(gain, Chain) or is_expandable(gain.lines)

    @cached_property
    def formula(self) -> Formula:
        """The formula for users. Unless digits were asked for, a numerical gain shows those of a double."""
        solution = self._solution
        is_computed = not (solution.inner.exact or solution.has_digits or solution.parameters)
        is_long = is_computed and any(has_long_numbers(line.value, 18) for line in solution.formula)
        if is_long and (found := proved_rounding(solution, 16, _USUAL_TOLERANCE)):
            solution = with_digits(solution, found[0])
        return in_symbols(solution.formula, solution.symbols)

    def written(self, letter: str) -> Formula:
        """The gain as L, K or H: written out if that is short, and otherwise by its chain."""
        formula, solution = self._solution.formula, self._solution
        if is_derivation(solution) and len(formula) < 20:
            expansion = Expansion(formula, formula.plant, SMALL_BUDGET)
            if (gain := typeable_expansion(expansion, formula[-1].symbol, _LONGEST_WRITTEN)) is not None:
                formula = with_repeats_named(
                    Formula([Definition(formula[-1].name, gain)]), set(solution.parameters)
                )
        return by_letter(letter, formula, solution)

    @property
    def _caveats(self) -> list[str]:
        """Where the gain is not real, or not causal."""
        solution, sources = self._solution, self._result.gain.sources
        lines = solution.formula if solution.parameters else ()
        powers = sp.Tuple(*(line.value for line in lines)).atoms(sp.Pow)
        radicands = {
            self._own(x.base)
            for x in powers
            if x.exp.is_Rational and x.exp.q > 1 and not x.base.has(self._time.clock)
        }
        notes = sorted(
            f"The gain is real only where {brief(x)} >= 0."
            for x in radicands
            if not (x.is_number or x.is_nonnegative)
        )
        ahead = (
            x for x in sources.atoms(AppliedUndef) if self._time.discrete and (x.args[0] - k).is_positive
        )
        if future := sorted(map(typed, ahead)):
            notes.append(f"The gain at step k needs future values of its signals: {', '.join(future)}.")
        return notes

    @property
    def notes(self) -> tuple[str, ...]:
        result = self._result
        last = (*filter(None, [result.warning]), *(result.later_notes() if result.later_notes else ()))
        return (*self._solution.system.notes, *result.notes, *self._caveats, *last)

    def _remarks(self) -> list[str]:
        span, remarks = self._solution.span, list(self.notes)
        figures = [
            f"{name} = {number_text(x, 6)}"
            for name, x in self._result.figures.items()
            if not isinstance(x, tuple)
        ]
        if span != FUTURE:
            remarks.append(f"Designed for {self._solution.system.time} from {span[0]} to {span[1]}.")
        if figures:
            remarks.append(f"Estimated: {', '.join(figures)}.")
        if self.quality:
            remarks += str(self.quality).splitlines()
        if not is_typeable(self._solution.formula):
            remarks.append(_LONG_NUMBERS)
        return remarks

    def text(self) -> str:
        solution, result = self._solution, self._result
        formula, law = in_symbols(solution.formula, solution.symbols), ", ".join(solution.law.text())
        if self._is_observer and not solution.lifts:
            law = f"{self._time.change('xhat')} = A xhat + B u + L (y - C xhat - D u), H = -L"
        poles = [self._own(x) for x in result.poles]
        label = "Poles" if result.reached is None or result.tolerance else "Targets"
        lines = [
            f"{kind_of(solution)} by the method {result.method!r}, "
            f"{'exact' if result.exact else 'with numerical coefficients'}",
            f"Loop: {solution.loop_text}, from {law}",
            *([f"{label}: {poles_text(poles, [line.value for line in formula])}"] if poles else ()),
            repr(formula),
            *solution.system.names.text(),
            *self._remarks(),
            *assumed_text(solution.system.assume),
        ]
        timed, solved = self._solved or ((), None)
        pairs = zip(solution.conditions, self._conditions, strict=True)
        rests = [*([] if solved is None else [solved]), *(shown for x, shown in pairs if x not in timed)]
        return "\n".join([*lines, *(f"Rests on: {condition_text(x)}." for x in rests)])

    @cached_property
    def _solved(self) -> tuple[list[sp.Ne], sp.Basic] | None:
        return solved_for_reports(self._solution)

    @property
    def _conditions(self) -> list[sp.Ne | str]:
        return [
            x if isinstance(x, str) else sp.Ne(self._own(x.lhs), 0, evaluate=False)
            for x in self._solution.conditions
        ]

    def _page(self, letter: str, digits: int | None = None, *, abridge: bool = False) -> DesignPage:
        printed = with_digits(self._solution, digits) if digits else self._solution
        page = DesignPage(self._solution, letter, printed, digits, abridge=abridge)
        page.write(self._caveats, [*self._conditions, *(self._solved or ())[1:]])
        return page

    def notebook(self) -> Report:
        """The page, with its proof if that is quick, and then the remarks that a paper would leave out."""
        remarks, said = self._remarks(), {*self._solution.system.notes, *self._caveats}
        if self._proved_page:
            blocks = self._proved_page.blocks
            said.add(_LONG_NUMBERS)
        else:
            blocks = self._page(GAIN_NAME[self._solution.goal], abridge=True).blocks
            remarks.append("The proof is left out here; call certify().")
        return Report([*blocks, *(remark(text) for text in remarks if text not in said)])

    @cached_property
    def _proved_page(self) -> DesignPage | None:
        if self._solution.plant.states <= _MOST_STATES_PROVED:
            with suppress(SymobsError, progress.OutOfTimeError), progress.budget(_NOTEBOOK_SECONDS):
                return self._with_proof(None, None, abridge=True)
        return None

    def paper(self, letter: str | None, certificate: Certificate | None) -> Report:
        return self._with_proof(letter, certificate, abridge=False).report

    def _with_proof(
        self, letter: str | None, certificate: Certificate | None, *, abridge: bool
    ) -> DesignPage:
        """The page, whose certificate is about the very digits that it shows."""
        solution, inner = self._solution, self._solution.inner
        letters = ("L", "H") if self._is_observer else ("K",)
        if letter not in (None, *letters):
            raise ModelError(f"gain is {brief(repr(letter))}; give {' or '.join(map(repr, letters))}.")
        digits = None
        if not (is_typeable(solution.formula) or inner.is_rounded) and _claims_no_more(certificate):
            first = TYPED_DIGITS if solution.span[1].is_finite else 8 if inner.decay is None else 5
            digits, certificate = proved_rounding(solution, first, _PRINT_TOLERANCE) or (None, certificate)
        page = self._page(letter or letters[0], digits, abridge=abridge)
        page.certificate(certificate or solution.certify(15, inner.tolerance or _USUAL_TOLERANCE))
        return page


def _claims_no_more(certificate: Certificate | None) -> bool:
    """Whether another proof of the design's own aim can take its place."""
    if certificate is None:
        return True
    has_discs = bool(certificate.multipliers or certificate.eigenvalues)
    return certificate.verdict == "proved" and certificate.bound is None and has_discs


def poles_text(poles: Sequence[sp.Expr], beside: Sequence[sp.Basic] = ()) -> str:
    """The poles in one style of numbers with each other, and with the values `beside` them."""
    decimals = has_decimals([*poles, *beside[:40]])
    shown = (x.evalf(12) if x.has(sp.Float) else as_decimals(x) if decimals else x for x in poles)
    return ", ".join(
        brief(x) if given.has(sp.Float) else value_text(x)[:100]
        for x, given in zip(shown, poles, strict=True)
    )
