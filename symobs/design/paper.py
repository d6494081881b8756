"""A design as the page of a paper: the model, the aim, the derivation, the gain and the conditions."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import takewhile

import sympy as sp

from symobs.algebra.derivation import NamedMatrices
from symobs.algebra.symbols import Matrix
from symobs.design import derivations
from symobs.design.derivations import Account
from symobs.design.lifts.reduced_order import ReducedOrder
from symobs.design.methods.method import PlantNote
from symobs.design.methods.riccati.equation import Equation
from symobs.design.solution import Solution
from symobs.display import is_larger
from symobs.formulas.chain import chain_of
from symobs.formulas.formula import Formula, in_symbols, negated
from symobs.formulas.lengths import length
from symobs.formulas.nodes import Definition, Names, is_matrix
from symobs.formulas.own_terms import LONGEST_UNNAMED, in_names
from symobs.output.page import Page, listing
from symobs.proof.certificate import Certificate, report_of
from symobs.reading.matrices import Substitution
from symobs.systems.linear import CHANGE
from symobs.systems.pair import backwards
from symobs.systems.varying import Varying

_SHOWN_STEPS = 40
_LARGEST_STEP = 400  # nodes
_SIGNALS = {"xhat": "x hat", "zhat": "z hat", "error": "r", "correction": "q"}
_LEFT_OUT = ("H", "P", "F_star")  # steps that only repeat others
_BESIDE_THE_SHIFT = re.compile(r"[Idw]_\d")  # steps that its gain does not use


def is_derivation(solution: Solution) -> bool:
    """Whether the formula is a chain of matrices, which needs no other steps."""
    return any(is_matrix(line.value) for line in (chain_of(solution.inner.gain) or ())[:-1])


def short_steps(solution: Solution, steps: NamedMatrices, names: Iterable[str]) -> list[tuple[str, Matrix]]:
    """The first of these steps that are short enough to show, in the user's symbols."""
    names = (
        name for name in names if not (solution.inner.method == "shift" and _BESIDE_THE_SHIFT.match(name))
    )
    found = ((name, steps[name]) for name in list(names)[:_SHOWN_STEPS])
    return [(name, x.xreplace(solution.symbols)) for name, x in found if not is_larger(x, _LARGEST_STEP)]


def by_letter(letter: str, formula: Formula, solution: Solution) -> Formula:
    """The formula in the user's symbols; if the letter is H, that of minus the gain."""
    if letter == "H":
        names = Names([*solution.parameters, *(line.name for line in formula)])
        formula = negated(formula, lambda name: names(re.sub(r"^\w*?(_\d+)?$", r"H\1", name)))
    return in_symbols(formula, solution.symbols)


def kind_of(solution: Solution) -> str:
    return f"{''.join(x.prefix for x in solution.lifts)}{solution.goal.replace('_', ' ')}".capitalize()


class DesignPage(Page):
    """`solution` is the design as it was derived. `printed` is the same with its gain rounded to `digits`."""

    def __init__(
        self, solution: Solution, letter: str, printed: Solution, digits: int | None, *, abridge: bool
    ) -> None:
        self._solution, self._printed, self._letter, self._digits = solution, printed, letter, digits
        self._is_observer, self._time = solution.goal == "observer", solution.plant.time
        # Such state feedback came from the observer of the plant reversed in time.
        is_dual = not (self._is_observer or self._time.discrete)
        self._is_reversed = is_dual and solution.inner.method in derivations.ACCOUNTS
        self._is_chain = is_derivation(solution) and not self._is_reversed
        self._formula = formula = by_letter(letter, printed.formula, solution)
        before = formula[: len(formula) - 1 - formula.steps]
        model = [self._own(step) for x in solution.plant.matrices.values() if x.sources for step in x.steps]
        long = (x for x in before if length(x.value) > LONGEST_UNNAMED)
        self._entries = [x for x in long if any(in_names(step, [x]) != step for step in model)]
        self._lines = [line for line in formula if not any(line is x for x in self._entries)]
        names = [*solution.parameters, *(x.name for x in (self._entries if self._is_chain else before))]
        values = [*map(self._own, solution.result.poles), *(x.value for x in formula[-_SHOWN_STEPS:])]
        title = f"{kind_of(solution)} by {self._account.title}"
        super().__init__(solution.system, title, names, values, abridge=abridge)
        self.aliases[letter] = formula[-1].name

    def _own(self, value: sp.Basic) -> sp.Basic:
        return value.xreplace(self._solution.symbols)

    def _steps(self, steps: NamedMatrices, names: Iterable[str] | None = None) -> list[tuple[str, Matrix]]:
        return short_steps(self._solution, steps, steps if names is None else names)

    def write(self, caveats: Sequence[str], conditions: Sequence[sp.Ne | str]) -> None:
        self.model(self._entries)
        if not (self._solution.lifts and self._solution.result.fixed_modes):  # or they are of another plant
            self.quote(*(note for note in self._solution.result.notes if isinstance(note, PlantNote)))
        self.heading("Aim")
        self._law()
        self._aim()
        self.heading("Derivation")
        aliases = dict(self.aliases)
        self._reduction()
        self._method()
        self.aliases = aliases
        self.heading("Gain")
        self._gain()
        self.quote(*caveats)
        self.conditions(conditions, "design", self._formula)

    def certificate(self, certificate: Certificate) -> None:
        self.heading("Certificate")
        loop = certificate.equation.replace("- L", "+ H") if self._letter == "H" else certificate.equation
        known = self._solution.result.conditions
        self.blocks += report_of(certificate, self.typesetter, self.latex(_template(loop)), known).blocks
        if self._digits:
            self.say("This is about the gain with the very digits that are printed above.")

    @cached_property
    def _account(self) -> Account:
        inner, task = self._solution.inner, self._solution.task
        n, is_single = task.states - len(inner.fixed_modes), task.channel_count == 1
        if inner.over:
            found = derivations.OTHERS.get("scheduled")
        elif self._time.discrete:
            found = derivations.discrete(inner.method, inner.steps, self._is_observer, is_single)
        elif inner.method != "ackermann":
            found = derivations.ACCOUNTS.get(inner.method)
        elif self._is_observer and self._is_chain:
            found = derivations.ackermann_observer(n, is_single=is_single)
        else:
            found = derivations.ackermann_feedback(n, is_single=is_single, is_dual=self._is_observer)
        return found or derivations.OTHERS.get(inner.method, Account("a given gain", ("The gain is given.",)))

    @property
    def _has_own_law(self) -> bool:
        """Whether the observer has another state than the plant's."""
        solution = self._solution
        return bool(solution.unknown) or any(isinstance(lift, ReducedOrder) for lift in solution.lifts)

    def _law(self) -> None:
        solution, is_H = self._solution, self._letter == "H"
        has, E = solution.plant.matrices, "<E.> " * bool(solution.plant.E)
        if not self._is_observer:
            self.say(f"The feedback $<u.> = -<K.> <x.>$ gives the loop ${E}<x+> = (<A.> - <B.> <K.>) <x.>$.")
        elif self._has_own_law:
            if unknown := solution.unknown:
                self.say("Unknown inputs act on the plant through the columns of")
                self.matrices([(name, self._own(x)) for name, x in unknown.named("B_d")])
            law = solution.law
            left = {x: f"<{law.state}+>" if x == CHANGE else _template(x, ".") for x in law.equations}
            self.say("The observer is")
            self.show(*(f"{left[x]} = {_template(law.right_side(x), '.')}" for x in law.equations))
            ending = ", whatever the unknown inputs are" * bool(unknown) + ", and $<H> = -<L>$" * is_H
            self.say(f"Its error obeys the loop ${_template(solution.loop_text, '.')}${ending}.")
        else:
            estimate = "<C.> <x hat.>" + " + <D.> <u.>" * ("D" in has)
            term = f"<H.> ({estimate} - <y.>)" if is_H else f"<L.> (<y.> - {estimate.replace('+', '-')})"
            self.say("The observer, and its error $<x tilde> = <x> - <x hat>$, obey")
            self.show(
                f"{E}<x hat+> = <A.> <x hat.>{' + <B.> <u.>' * ('B' in has)} + {term}",
                f"{E}<x tilde+> = (<A.> {'+ <H.>' if is_H else '- <L.>'} <C.>) <x tilde.>",
            )
        if solution.plant.resets and self._is_observer:
            self.say("The estimate is reset as the state is.")

    def _aim(self) -> None:
        result, (start, end), time = self._solution.result, self._solution.span, self._time
        during = f" from {self.value(start)} on" if start != 0 else ""
        during = f" from {self.value(start)} to {self.value(end)}" if end.is_finite else during
        if isinstance(result.riccati, Equation):
            self._cost(result.riccati, during)
        elif result.decay == 0:
            self.say("The loop is to be stable%s.", during)
        elif result.decay is not None:
            self.say("The loop is to decay at the rate %s or faster%s.", self.value(result.decay), during)
        elif result.poles:
            kind = "Floquet multipliers" if time.discrete else "Floquet exponents"
            aim = f"have the {kind if time.varies else 'eigenvalues'}"
            aim = aim if time.repeats else "be equivalent to a constant one with the eigenvalues"
            self.say(f"The loop is to {aim} %s%s. These are its poles.", self._listing(result.poles), during)
        if result.over:
            ranges = (
                f"{self.value(self._own(x))} from {self.value(low)} to {self.value(high)}"
                for x, (low, high) in result.over.ranges.items()
            )
            self.say("That is to hold for all %s.", listing(list(ranges)))
            if result.over.weights:
                self.say("The gain follows the optimal gains of the frozen plants, for the weights")
                self._weights(dict(zip("QR", result.over.weights, strict=True)))
        if result.fixed_modes:
            self.say("No gain moves %s.", self._listing(result.fixed_modes))

    def _cost(self, equation: Equation, during: str) -> None:
        if self._is_observer:
            aim = (
                "the variance of the error under white noise, of $<Q>$ on the states and $<R>$ on the outputs"
            )
        else:
            total = "sum" if self._time.discrete else "integral"
            aim = rf"the {total} of $<x>^\top <Q> <x> + <u>^\top <R> <u>$"
        end, end_name = ("first covariance", "P_0") if self._is_observer else ("last weight", "Q_f")
        others = [
            *["the cross term $<N>$"] * bool(equation.N),
            *[f"the {end} $<{end_name}>$"] * bool(equation.first),
        ]
        self.say(f"The gain is to minimise {aim}%s{''.join(f', with {x}' for x in others)}, where", during)
        self._weights({"Q": equation.Q, "R": equation.R, "N": equation.N, end_name: equation.first})

    def _weights(self, weights: Mapping[str, Varying | None]) -> None:
        given = {name: x.over(1) if x.is_constant else x for name, x in weights.items() if x}
        named = (
            item
            for name, x in given.items()
            for item in (x.named(name) if x.count > 1 else [(name, x.matrix)])
        )
        self.matrices([(name, self._own(x)) for name, x in named])

    def _listing(self, poles: Iterable[sp.Expr]) -> str:
        return listing([self.value(self._own(pole)) for pole in poles])

    def _reduction(self) -> None:
        """Say how the plant was reduced, and call its matrices by their names from here on."""
        steps, own = self._solution.result.steps, self._solution.inner.steps
        for lift in self._solution.lifts:
            self.say(lift.account)
            self.aliases |= lift.letters
        if self._solution.lifts:
            renamed = {name: f"{name}_{x}" for name in own for x in "zw" if f"{name}_{x}" in steps}
            inner = {renamed.get(name, name) for name in own}
            self.matrices(self._steps(steps, takewhile(lambda name: name not in inner, steps)))
            self.aliases |= renamed

    def _method(self) -> None:
        inner, account = self._solution.inner, self._account
        if inner.fixed_modes and "U" in inner.steps and not self._time.discrete:
            self.say(
                "The steps are those of the part of the plant that a gain can move, with the basis $<U>$."
            )
        if self._is_reversed:
            self.say(
                r"The steps belong to the dual plant, with $\bar{A}(t) = <A>(-t)^\top$ and $\bar{C}(t) = "
                r"<B>(-t)^\top$. The gain $\bar{L}$ of its observer gives $<K>(t) = \bar{L}(-t)^\top$."
            )
            self.aliases |= {"A": "Abar", "C": "Cbar"}
        for part in account.story:
            if isinstance(part, str):
                self.say(part)
            else:
                self.show(*part)
        if self._is_chain:
            if self._digits:
                self.say(f"The coefficients below are rounded to {self._digits} significant digits.")
            self.lines(self._lines[:-1], 0, account.meaning)
        elif account.has_steps and len(inner.steps) <= _SHOWN_STEPS:
            steps = self._named_steps() or inner.steps
            names = [x for x in steps if x not in _LEFT_OUT and (x != "d" or self._is_observer)]
            steps = steps.mapped(backwards) if self._is_reversed else steps
            self.matrices(self._steps(steps, names), account.meaning)

    def _named_steps(self) -> NamedMatrices | None:
        """The steps in the names that the gain has for entries of the plant."""
        solution, names = self._solution, {line.name for line in self._entries}
        inner, task = solution.inner, solution.task
        if not names or inner.again is None or solution.lifts or inner.fixed_modes:
            return None
        lines: list[Definition] = [line for line in solution.formula if line.name in names]
        A, channel = (x.each(lambda step: in_names(step, lines)) for x in (task.A, task.channel))
        named = replace(task, A=A, channel=channel, poles=inner.poles)
        return inner.again(named, Substitution(None, {}, [])).steps

    def _gain(self) -> None:
        solution, last, meaning = self._solution, self._formula[-1].name, self._account.result
        if (
            solution.lifts
            or solution.inner.fixed_modes
            or self._is_reversed
            or self._is_chain
            or self._digits
        ):
            meaning = ""
        elif self._letter == "H" and meaning:
            meaning = meaning[1:] if meaning[0] == "-" else f"-{meaning}"
        subject = "the gain"
        if solution.descriptor and solution.descriptor.finite:
            subject = "the gain for $<z>$, carried over to the whole state,"
        if self._digits and not self._is_chain:
            subject = f"rounded to {self._digits} significant digits, {subject}"
        self.say(f"{subject[0].upper()}{subject[1:]} is")
        lines = self._lines[-1:] if self._is_chain else self._lines
        self.lines(lines, self._formula.steps, lambda name: meaning if name == last else "")
        if self._has_own_law:
            matrices = self._printed.law.matrices
            others = [
                x for name in matrices if name not in ("L", "A_z", "C_z") for x in matrices[name].named(name)
            ]
            self.say("The other matrices of the observer are")
            self.matrices(self._steps(NamedMatrices(dict(others))))


def _template(equation: str, mark: str = "") -> str:
    """A plain equation, such as A - L C, with its names as a `Page` takes them."""
    return re.sub(r"[A-Za-z]\w*", lambda x: f"<{_SIGNALS.get(x[0], x[0])}{mark}>", equation)
