"""`Formula`: a gain as an ordered chain of named definitions."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import overload

import sympy as sp

from symobs.algebra.symbols import Matrix
from symobs.display import is_printable
from symobs.errors import LimitError
from symobs.formulas import layout
from symobs.formulas.coefficients import has_decimals, has_long_numbers, map_scalars
from symobs.formulas.nodes import Definition, Value, names_in, times, total
from symobs.formulas.text import value_text, without_brackets
from symobs.formulas.typesetter import Typesetter
from symobs.precision import entry_points
from symobs.report import Equation, fragment


@entry_points
class Formula(Sequence[Definition]):
    """A gain as a sequence of definitions, of which the last is the gain.

    Each uses only t, the user's symbols and functions, the plant's matrices, and earlier names with their
    derivatives. `str` gives one `name = expression` a line, with every digit; `certify` and problem files
    read that text as a gain. The last line of a discrete gain lists its steps.

    Attributes:
        plant: The matrices of the plant that the definitions use by name.
        steps: How many steps the last line lists; 0 if it is the gain itself.

    Example:
        >>> plant = so.System("[0 1; -a(t) 0]", C="[1 0]")
        >>> print(so.observer(plant, [-1, -2]).formula)
        L = [3; 2 - a(t)]
    """

    def __init__(
        self, definitions: Iterable[Definition], plant: Mapping[str, Matrix] | None = None, steps: int = 0
    ) -> None:
        self._definitions = tuple(definitions)
        needed = {name for line in self._definitions for name in names_in(line.value)} if plant else ()
        self.plant = {name: matrix for name, matrix in (plant or {}).items() if name in needed}
        self.steps = steps

    @overload
    def __getitem__(self, index: int) -> Definition: ...

    @overload
    def __getitem__(self, index: slice) -> Sequence[Definition]: ...

    def __getitem__(self, index: int | slice) -> Definition | Sequence[Definition]:
        return self._definitions[index]

    def __len__(self) -> int:
        return len(self._definitions)

    @cached_property
    def _text(self) -> str:
        if not all(is_printable(line.value) for line in self):
            raise LimitError("The formula holds numbers too long to print; round the design first.")
        defined = {line.name for line in self}
        lines = [f"{x.name} = {value_text(x.value, defined)}" for x in layout.in_one_style(self)]
        return "\n".join(map(without_brackets, lines)) if self.steps else without_brackets("\n".join(lines))

    def __str__(self) -> str:
        return self._text

    def __repr__(self) -> str:
        return layout.screen_text(self, self.steps)

    def latex(self) -> str:
        """The definitions for LaTeX's math mode, which needs amsmath.

        A long series or a long period becomes a table. A number too long to type is shown to 8 digits, and
        its line has an approximation sign; `Design.rounded` gives a gain whose every digit is shown.

        Returns:
            One equation, or an `aligned` environment that fits the width of an A4 page.

        Example:
            >>> so.observer(so.System("1", C="1"), [-2]).formula.latex()
            'L = \\\\begin{bmatrix} 3 \\\\end{bmatrix}'
        """
        return fragment(equations(self))

    def _repr_latex_(self) -> str:
        return f"$${fragment(equations(self, abridge=True))}$$"


def equations(formula: Formula, clock: str = "t", *, abridge: bool = False) -> list[Equation]:
    """The rows of LaTeX. No name that they introduce is one of the formula's."""
    taken = layout.names_of(formula).union(*map(names_in, formula.plant.values()))
    decimals = has_decimals(line.value for line in formula)
    typesetter = Typesetter(taken, clock, decimals=decimals, terse=len(formula) > 1 and not formula.steps)
    return layout.equations(formula, formula.steps, typesetter, taken, abridge=abridge)


def is_typeable(formula: Formula) -> bool:
    """Whether the displays show every digit."""
    return not any(has_long_numbers(line.value) for line in formula)


def in_symbols(formula: Formula, symbols: Mapping[sp.Symbol, sp.Symbol]) -> Formula:
    """The formula in the symbols that the user wrote. It is then for show only."""
    if not symbols:
        return formula
    lines = (Definition(line.name, line.value.xreplace(symbols)) for line in formula)
    return Formula(lines, {name: x.xreplace(symbols) for name, x in formula.plant.items()}, formula.steps)


def negated(formula: Formula, names: Callable[[str], str] = str) -> Formula:
    """The formula of minus the gain. `names` renames the gain, and each of its steps."""

    def minus(value: Value) -> Value:
        if isinstance(value, sp.MatAdd):
            return total(map(minus, value.args))
        return -value if isinstance(value, sp.ImmutableMatrix) else times(sp.S.NegativeOne, value)

    first = len(formula) - 1 - formula.steps
    own = [Definition(names(x.name), minus(x.value)) for x in formula[first : first + max(1, formula.steps)]]
    if formula.steps:
        symbols = {old.symbol: new.symbol for old, new in zip(formula[first:], own, strict=False)}
        own.append(Definition(names(formula[-1].name), formula[-1].value.xreplace(symbols)))
    return Formula([*formula[:first], *own], formula.plant, formula.steps)


def mapped(formula: Formula, change: Callable[[sp.Expr], sp.Expr], *, plant: bool = True) -> Formula:
    """The formula with each entry and scalar changed, and unless `plant` is False, those of its plant too."""
    lines: list[Definition] = []
    renamed: dict[sp.Expr, sp.Expr] = {}
    for line in formula:
        lines.append(Definition(line.name, map_scalars(line.value, lambda x: change(x).xreplace(renamed))))
        if lines[-1].symbol != line.symbol:  # a constant has begun to move, or the other way round
            if lines[-1].symbol.is_Symbol:
                renamed[line.symbol.diff(sp.Symbol("t"))] = sp.S.Zero
            renamed[line.symbol] = lines[-1].symbol
    matrices = {name: map_scalars(matrix, change) for name, matrix in formula.plant.items()}
    return Formula(lines, matrices if plant else formula.plant, formula.steps)
