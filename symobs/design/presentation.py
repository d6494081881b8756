"""What a design says of itself: in short on a terminal, and as a derivation in a notebook or on paper."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import takewhile

import sympy as sp
from sympy.core.function import AppliedUndef

from symobs.algebra.derivation import NamedMatrices
from symobs.algebra.symbols import Matrix, k
from symobs.algebra.zeros import FUTURE
from symobs.analysis.gains.quality import Quality
from symobs.design.derivations import (
    ACCOUNTS,
    OTHERS,
    Account,
    ackermann_feedback,
    ackermann_observer,
    discrete_account,
)
from symobs.design.lifts.reduced_order import ReducedOrder
from symobs.design.solution import Solution
from symobs.display import brief, condition_text, is_larger, number_text, typed
from symobs.errors import ModelError, SymobsError
from symobs.formulas.chain import Chain, chain_of
from symobs.formulas.coefficients import TYPED_DIGITS, as_decimals, has_decimals, has_long_numbers
from symobs.formulas.digits import rounded_gain
from symobs.formulas.expansion import Expansion
from symobs.formulas.formula import Formula, in_symbols, is_typeable, negated
from symobs.formulas.nodes import Definition, Names, is_matrix
from symobs.formulas.own_terms import in_names
from symobs.formulas.shortening import SMALL_BUDGET, is_expandable, typeable_expansion, with_repeats_named
from symobs.formulas.text import value_text
from symobs.output.page import Page, listing
from symobs.proof.certificate import Certificate, report_of
from symobs.reading.matrices import Substitution
from symobs.report import Report, remark
from symobs.systems.linear import CHANGE
from symobs.systems.loops import GAIN_NAME
from symobs.systems.pair import backwards

_SHOWN_STEPS = 40
_LARGEST_STEP = 400  # nodes
_LONGEST_WRITTEN = 900  # characters of a gain that is asked for by its letter
_PRINT_TOLERANCE = sp.Rational(1, 10**6)
_TRIALS = 3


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
        return [] if self._is_derivation else self._short(self._result.steps)

    def _short(self, steps: NamedMatrices, names: Sequence[str] | None = None) -> list[tuple[str, Matrix]]:
        found = ((name, steps[name]) for name in list(steps if names is None else names)[:_SHOWN_STEPS])
        return [(name, self._own(step)) for name, step in found if not is_larger(step, _LARGEST_STEP)]

    @property
    def _is_derivation(self) -> bool:
        """Whether the formula is a chain of matrices."""
        return any(is_matrix(line.value) for line in (chain_of(self._solution.inner.gain) or ())[:-1])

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
        if is_long and (found := proved_rounding(solution, 16, sp.Rational(1, 10**9))):
            solution = with_digits(solution, found[0])
        return in_symbols(solution.formula, solution.symbols)

    def written(self, letter: str) -> Formula:
        """The gain as L, K or H: written out if that is short, and otherwise by its chain."""
        formula, solution = self._solution.formula, self._solution
        if self._is_derivation and len(formula) < 20:
            expansion = Expansion(formula, formula.plant, SMALL_BUDGET)
            if (gain := typeable_expansion(expansion, formula[-1].symbol, _LONGEST_WRITTEN)) is not None:
                formula = with_repeats_named(
                    Formula([Definition(formula[-1].name, gain)]), set(solution.parameters)
                )
        return in_symbols(self._as(letter, formula), solution.symbols)

    def _as(self, letter: str, formula: Formula) -> Formula:
        """The formula, or that of minus the gain if the letter is H."""
        if letter != "H":
            return formula
        names = Names([*self._solution.parameters, *(line.name for line in formula)])
        return negated(formula, lambda name: names("H" + name[name.rfind("_") :] * name[-1].isdigit()))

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
            remarks.append(
                "Long numbers are shown to 8 digits. str(design.formula) has more, and "
                "design.rounded(tol=...) or --round gives a gain to type."
            )
        return remarks

    @property
    def _kind(self) -> str:
        prefix = "".join(lift.prefix for lift in self._solution.lifts)
        return f"{prefix}{self._solution.goal.replace('_', ' ')}".capitalize()

    def text(self) -> str:
        solution, result = self._solution, self._result
        formula, law = in_symbols(solution.formula, solution.symbols), ", ".join(solution.law.text())
        if self._is_observer and not solution.lifts:
            law = f"{self._time.change('xhat')} = A xhat + B u + L (y - C xhat - D u), H = -L"
        label = "Poles" if result.reached is None or result.tolerance else "Targets"
        lines = [
            f"{self._kind} by the method {result.method!r}, "
            f"{'exact' if result.exact else 'with numerical coefficients'}",
            f"Loop: {solution.loop_text}, from {law}",
            f"{label}: {poles_text([self._own(x) for x in result.poles], [line.value for line in formula])}",
            repr(formula),
            *self._remarks(),
            *(f"Rests on: {condition_text(item)}." for item in self._conditions),
        ]
        return "\n".join(lines)

    @property
    def _conditions(self) -> list[sp.Ne | str]:
        return [
            x if isinstance(x, str) else sp.Ne(self._own(x.lhs), 0, evaluate=False)
            for x in self._result.conditions
        ]

    def notebook(self) -> Report:
        """The page without its proof, and then the remarks that a paper would leave out."""
        page = self._page(self._solution, GAIN_NAME[self._solution.goal], abridge=True)
        remarks = (remark(text) for text in self._remarks() if text not in self._solution.system.notes)
        return Report([*page.blocks, *remarks])

    def paper(self, letter: str | None, certificate: Certificate | None) -> Report:
        """The page, whose certificate is about the very digits that it shows."""
        solution, own = self._solution, GAIN_NAME[self._solution.goal]
        if letter not in (None, own, *["H"] * self._is_observer):
            raise ModelError(
                f"gain is {brief(repr(letter))}; give "
                f"{own!r}{' or ' + repr('H') if self._is_observer else ''}."
            )
        digits, rtol = None, solution.inner.tolerance or _PRINT_TOLERANCE
        is_plain = certificate is None or (
            certificate.verdict == "proved"
            and certificate.bound is None
            and bool(certificate.multipliers or certificate.eigenvalues)
        )
        if is_plain and not is_typeable(solution.formula) and not solution.inner.is_rounded:
            first = TYPED_DIGITS if solution.span[1].is_finite else 8 if solution.inner.decay is None else 5
            digits, certificate = proved_rounding(solution, first, rtol) or (None, certificate)
        certificate = certificate or solution.certify(15, solution.inner.tolerance or sp.Rational(1, 10**9))
        page = self._page(with_digits(solution, digits) if digits else solution, letter or own, digits)
        page.heading("Certificate")
        loop = certificate.equation.replace("- L", "+ H") if letter == "H" else certificate.equation
        stated = report_of(
            certificate, page.typesetter, loop=page.latex(_template(loop)), known=self._result.conditions
        )
        page.blocks += stated.blocks
        if digits:
            page.say("This is about the gain with the very digits that are printed above.")
        return page.report

    def _page(
        self, solution: Solution, letter: str, digits: int | None = None, *, abridge: bool = False
    ) -> Page:
        formula, account = in_symbols(self._as(letter, solution.formula), solution.symbols), self._account
        first = len(formula) - 1 - formula.steps
        model = [self._own(step) for x in solution.plant.matrices.values() if x.sources for step in x.steps]
        entries = [x for x in formula[:first] if any(in_names(step, [x]) != step for step in model)]
        is_own = self._is_derivation and not self._is_reversed
        names = [x.name for x in formula[:first] if x in entries or not is_own]
        values = [*map(self._own, self._result.poles), *(line.value for line in formula[-_SHOWN_STEPS:])]
        page = Page(
            solution.system,
            f"{self._kind} by {account.title}",
            [*solution.parameters, *names],
            values,
            abridge=abridge,
        )
        page.aliases[letter] = formula[-1].name
        page.model(entries)
        page.heading("Aim")
        self._law(page, letter)
        self._aim(page)
        page.heading("Derivation")
        rest = [line for line in formula if line not in entries] if entries else list(formula)
        aliases, is_inner = dict(page.aliases), self._reduction(page)
        self._method(page, account, entries, rest[:-1] if is_own else None)
        page.aliases = aliases
        page.heading("Gain")
        page.say(f"Rounded to {digits} significant digits, the gain is" if digits else "The gain is")
        meaning = (
            ""
            if is_inner or self._is_reversed or self._result.fixed_modes or digits or is_own
            else account.result
        )
        meaning = (
            meaning if letter != "H" or not meaning else meaning[1:] if meaning[0] == "-" else f"-{meaning}"
        )
        page.lines(
            rest[-1:] if is_own else rest, formula.steps, lambda name: meaning * (name == formula[-1].name)
        )
        if solution.law.state == "z" and (solution.unknown or not solution.descriptor) and not digits:
            page.say("The matrices of the observer are")
            page.matrices(
                self._short(
                    NamedMatrices(
                        dict(
                            x
                            for name, M in solution.law.matrices.items()
                            for x in M.named(name)
                            if name != "L"
                        )
                    )
                )
            )
        page.quote(*self._caveats)
        page.conditions(self._conditions, "design", formula)
        return page

    @property
    def _is_reversed(self) -> bool:
        """Whether state feedback came from the observer of the plant reversed in time."""
        return not (self._is_observer or self._time.discrete) and self._result.method in ACCOUNTS

    @cached_property
    def _account(self) -> Account:
        inner, task = self._solution.inner, self._solution.task
        n, is_single = task.states - len(inner.fixed_modes), task.channel_count == 1
        if self._time.discrete:
            found = discrete_account(
                inner.method, is_observer=self._is_observer, has_first_gain="N_0" in inner.steps
            )
        elif inner.method != "ackermann":
            found = ACCOUNTS.get(inner.method)
        elif self._is_observer and self._is_derivation:
            found = ackermann_observer(n, is_single=is_single)
        else:
            found = ackermann_feedback(n, is_single=is_single, is_dual=self._is_observer)
        return found or OTHERS.get(inner.method, Account("a given gain", ("The gain is given.",)))

    def _law(self, page: Page, letter: str) -> None:
        solution, law = self._solution, self._solution.law
        has, E = solution.plant.matrices, "<E.> " * bool(solution.plant.E)
        if not self._is_observer:
            page.say(f"The feedback $<u.> = -<K.> <x.>$ gives the loop ${E}<x+> = (<A.> - <B.> <K.>) <x.>$.")
        elif solution.unknown or any(isinstance(lift, ReducedOrder) for lift in solution.lifts):
            page.say("The observer is")
            sides = {name: _template(law.right_side(name), ".") for name in law.equations}
            page.show(
                *(f"{f'<{law.state}+>' if x == CHANGE else _template(x, '.')} = {sides[x]}" for x in sides)
            )
            unknown = ", whatever the unknown inputs are" if solution.unknown else ""
            sign = ", and $<H> = -<L>$" if letter == "H" else ""
            page.say(f"Its error obeys the loop ${_template(solution.loop_text, '.')}${unknown}{sign}.")
        else:
            estimate = "<C.> <x hat.>" + " + <D.> <u.>" * ("D" in has)
            term = (
                f"<H.> ({estimate} - <y.>)"
                if letter == "H"
                else f"<L.> (<y.> - {estimate.replace('+', '-')})"
            )
            page.say("The observer, and its error $<x tilde> = <x> - <x hat>$, obey")
            page.show(
                f"{E}<x hat+> = <A.> <x hat.>{' + <B.> <u.>' * ('B' in has)} + {term}",
                f"{E}<x tilde+> = (<A.> {'+ <H.>' if letter == 'H' else '- <L.>'} <C.>) <x tilde.>",
            )

    def _aim(self, page: Page) -> None:
        result, (start, end), time = self._result, self._solution.span, self._time
        during = f" from {page.value(start)} on" if start != 0 else ""
        during = f" from {page.value(start)} to {page.value(end)}" if end.is_finite else during
        if result.decay is not None and result.decay != 0:
            page.say("The loop is to decay at the rate %s or faster%s.", page.value(result.decay), during)
        elif result.decay is not None:
            page.say(
                f"The gain is to be optimal for "
                f"{'white noise' if self._is_observer else 'a quadratic cost'}%s.",
                during,
            )
        elif result.poles:
            poles = listing([page.value(self._own(pole)) for pole in result.poles])
            kind = "Floquet multipliers" if time.discrete else "Floquet exponents"
            aim = f"to have the {kind if time.varies else 'eigenvalues'}"
            aim = aim if time.repeats else "to be equivalent to a constant one with the eigenvalues"
            page.say(f"The loop is {aim} %s%s. These are called its poles.", poles, during)
        if result.fixed_modes:
            fixed = listing([page.value(self._own(mode)) for mode in result.fixed_modes])
            page.say("No gain moves %s.", fixed)

    def _reduction(self, page: Page) -> bool:
        """Say how the plant was reduced, and name its matrices. Whether it was."""
        solution, steps, own = self._solution, self._result.steps, self._solution.inner.steps
        for lift in solution.lifts:
            page.say(lift.account)
            page.aliases |= lift.letters
        if solution.lifts:
            renamed = {name: f"{name}_{x}" for name in own for x in "zw" if f"{name}_{x}" in steps}
            page.aliases |= renamed
            inner = {renamed.get(name, name) for name in own}
            page.matrices(self._short(steps, list(takewhile(lambda name: name not in inner, steps))))
        return bool(solution.lifts)

    def _method(
        self, page: Page, account: Account, entries: Sequence[Definition], chain: Sequence[Definition] | None
    ) -> None:
        inner, task = self._solution.inner, self._solution.task
        if inner.fixed_modes and inner.steps:
            page.say("The steps are those of the part of the plant that a gain can move.")
        if self._is_reversed:
            page.say(
                r"The steps belong to the dual plant, with $\bar{A}(t) = <A>(-t)^\top$ and $\bar{C}(t) = "
                r"<B>(-t)^\top$. The gain $\bar{L}$ of its observer gives $<K>(t) = \bar{L}(-t)^\top$."
            )
            page.aliases |= {"A": "Abar", "C": "Cbar"}
        for part in account.story:
            page.say(part) if isinstance(part, str) else page.show(*part)
        if chain is not None:
            return page.lines(chain, 0, account.meaning)
        steps = inner.steps
        if (
            entries and inner.again and not self._solution.lifts
        ):  # the same steps, in the names of the entries
            lines = [x for x in self._solution.formula if x.name in {line.name for line in entries}]
            A, channel = (x.each(lambda step: in_names(step, lines)) for x in (task.A, task.channel))
            named = replace(
                task, A=A, channel=channel, poles=inner.poles[: task.states - len(inner.fixed_modes)]
            )
            steps = inner.again(named, Substitution(None, {}, [])).steps if not inner.fixed_modes else steps
        hidden = (
            {"H", "P", "F_star", *(["d"] if not self._is_observer else [])}
            if inner.method not in OTHERS
            else set(steps)
        )
        steps = steps.mapped(backwards) if self._is_reversed else steps
        page.matrices(self._short(steps, [name for name in steps if name not in hidden]), account.meaning)


def _template(equation: str, mark: str = "") -> str:
    """A plain equation, such as A - L C, with its names as a `Page` takes them."""
    return re.sub(r"[A-Za-z]\w*", lambda x: f"<{'x hat' if x[0] == 'xhat' else x[0]}{mark}>", equation)


def poles_text(poles: Sequence[sp.Expr], beside: Sequence[sp.Basic] = ()) -> str:
    """The poles in one style of numbers with each other, and with the values `beside` them."""
    decimals = has_decimals([*poles, *beside[:_SHOWN_STEPS]])
    shown = (x.evalf(12) if x.has(sp.Float) else as_decimals(x) if decimals else x for x in poles)
    return ", ".join(
        brief(x) if given.has(sp.Float) else value_text(x)[:100]
        for x, given in zip(shown, poles, strict=True)
    )
