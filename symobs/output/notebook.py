"""A result as mathematics for a notebook, abridged so that a huge formula cannot freeze the page."""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from symobs.display import aligned, escaped, is_larger, markdown_text, math, matrix_math, name_math
from symobs.formulas.formula import Formula, equations
from symobs.formulas.typesetter import fragment
from symobs.output.document import Named, argument

_MOST_MATRICES = 16


@dataclass(frozen=True)
class Summary:
    """`equations` are LaTeX of our own; the title, the remarks and conditions in words are plain text."""

    title: str
    equations: Sequence[str]
    matrices: Named
    remarks: Sequence[str]
    conditions: Sequence[sp.Ne | str]
    formula: Formula | None = None

    def _rows(self) -> list[str]:
        shown, left_out = self.matrices[:_MOST_MATRICES], len(self.matrices) - _MOST_MATRICES
        rows = [*self.equations, *(f"{name_math(name)}{argument(m)} = {matrix_math(m)}" for name, m in shown)]
        if left_out > 0:
            rows.append(rf"\text{{and {left_out} more}}")
        if self.formula:
            rows.append(fragment(equations(self.formula, abridge=True)))
        for condition in self.conditions:
            if isinstance(condition, sp.Ne):
                side = r"\text{(long formula)}" if is_larger(condition, 300) else math(condition.lhs)
                rows.append(rf"{side} \ne 0")
        return rows

    def _sentences(self) -> list[str]:
        return [*self.remarks, *(f"Rests on: {item}." for item in self.conditions if isinstance(item, str))]

    def latex(self) -> str:
        title, *sentences = (rf"\text{{{escaped(text)}}}" for text in (self.title, *self._sentences()))
        return aligned([title, *self._rows(), *sentences])

    def markdown(self) -> str:
        """Notebooks prefer this form, in which the sentences wrap."""
        sentences = map(markdown_text, self._sentences())
        return "\n\n".join([f"**{markdown_text(self.title)}**", aligned(self._rows()), *sentences])
