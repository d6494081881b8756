"""What a design says of itself: on a terminal, in a notebook and in a document."""

from functools import cached_property
from typing import TYPE_CHECKING

import sympy as sp

from symobs.algebra.symbols import Matrix
from symobs.algebra.zeros import FUTURE
from symobs.analysis.gains.quality import Quality
from symobs.design.solution import Solution
from symobs.display import condition_text, is_larger, listed, number_text
from symobs.errors import SymobsError
from symobs.formulas.chain import Chain, chain_of
from symobs.formulas.formula import is_typeable
from symobs.formulas.shortening import is_expandable
from symobs.output.document import Derivation
from symobs.output.notebook import Summary
from symobs.systems.model import labelled_matrices

if TYPE_CHECKING:
    from symobs.design.design import Design

_SHOWN_STEPS = 40
_LARGEST_STEP = 400  # nodes


class Presentation:
    def __init__(self, design: "Design", solution: Solution) -> None:
        self._design, self._solution, self._result = design, solution, solution.result

    @cached_property
    def quality(self) -> Quality | None:
        """None where it cannot be had."""
        try:
            return self._solution.quality()
        except SymobsError:
            return None

    @property
    def steps(self) -> list[tuple[str, Matrix]]:
        """The first steps that are short enough. A chain is its own derivation, and needs none."""
        steps = self._design.steps
        names = [] if chain_of(self._result.gain) else list(steps)[:_SHOWN_STEPS]
        return [(name, steps[name]) for name in names if not is_larger(steps[name], _LARGEST_STEP)]

    @property
    def has_expansion(self) -> bool:
        """Whether the gain can be written out within seconds."""
        gain = self._result.gain
        return not isinstance(gain, Chain) or is_expandable(gain.lines)

    @property
    def _title(self) -> str:
        prefix = "".join(lift.prefix for lift in self._solution.lifts)
        kind = f"{prefix}{self._solution.goal.replace('_', ' ')}".capitalize()
        form = "exact" if self._result.exact else "with numerical coefficients"
        return f"{kind} by the method {self._result.method!r}, {form}"

    @property
    def _equations(self) -> list[str]:
        solution = self._solution
        if solution.lifts:
            return solution.lifts[-1].equations(solution.law)
        x, estimate, e = map(solution.plant.time.change_math, ("x", r"\hat{x}", "e"))
        if solution.goal == "state_feedback":
            return [rf"u = -K x, \qquad {x} = (A - B K) x"]
        return [
            rf"{estimate} = A \hat{{x}} + B u + L (y - C \hat{{x}} - D u)",
            rf"{e} = (A - L C) e, \qquad H = -L",
        ]

    @property
    def _law_text(self) -> str:
        solution = self._solution
        if solution.lifts or solution.goal == "state_feedback":
            return ", ".join(solution.law.text())
        return f"{solution.plant.time.change('xhat')} = A xhat + B u + L (y - C xhat - D u), H = -L"

    @property
    def _poles_label(self) -> str:
        return "poles" if self._result.reached is None or self._result.tolerance else "targets"

    def _remarks(self) -> list[str]:
        design, span = self._design, self._solution.span
        figures = [
            f"{name} = {number_text(x, 6)}" for name, x in design.figures.items() if not isinstance(x, tuple)
        ]
        remarks = list(design.notes)
        if span != FUTURE:
            remarks.append(f"Designed for {design.system.time} from {span[0]} to {span[1]}.")
        if figures:
            remarks.append(f"Estimated: {', '.join(figures)}.")
        if self.quality:
            remarks += str(self.quality).splitlines()
        if not is_typeable(design.formula):
            remarks.append(
                "Long numbers are shown to 8 digits. str(design.formula) has all, and "
                "design.rounded(tol=...) or --round gives a gain to type."
            )
        return remarks

    def text(self) -> str:
        design = self._design
        poles = listed(pole.evalf(12) if pole.has(sp.Float) else pole for pole in design.poles)
        loop = f"Loop: {self._solution.loop_text}, from {self._law_text}"
        head = [self._title, loop, f"{self._poles_label.capitalize()}: {poles}"]
        conditions = (f"Rests on: {condition_text(item)}." for item in design.conditions)
        return "\n".join([*head, repr(design.formula), *self._remarks(), *conditions])

    def summary(self) -> Summary:
        design = self._design
        poles = [(self._poles_label, Matrix([list(design.poles)]))]
        return Summary(
            self._title, self._equations, poles, self._remarks(), design.conditions, design.formula
        )

    def derivation(self) -> Derivation:
        design = self._design
        return Derivation(
            self._title,
            self._equations,
            labelled_matrices(design.system, abridge=False),
            self.steps,
            result=(),
            period=design.system.period,
            poles=design.poles,
            notes=self._remarks(),
            conditions=design.conditions,
            formula=design.formula,
        )
