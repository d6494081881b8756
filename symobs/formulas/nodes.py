"""What a definition is made of. Matrices are sympy's matrix expressions, left as they were written."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.matrices.expressions.matexpr import MatrixElement

from symobs.algebra.symbols import t
from symobs.display import name_math

Value: TypeAlias = sp.Expr | sp.MatrixExpr


class Named(sp.MatrixSymbol):  # type: ignore[misc]
    """A matrix by its name. It may vary with time, which sympy's own symbols cannot."""

    def diff(self, variable: sp.Symbol = t, order: int = 1) -> sp.MatrixExpr:
        return Rate(self.diff(variable, order - 1)) if order else self


class Rate(sp.MatrixExpr):  # type: ignore[misc]
    """The derivative of a matrix by time."""

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.args[0].shape
        return rows, columns

    def _entry(self, i: int, j: int, **_: object) -> sp.Expr:
        return MatrixElement(self, i, j)

    def _sympystr(self, printer: sp.StrPrinter) -> str:
        return f"diff({printer.doprint(self.args[0])})"


@dataclass(frozen=True)
class Definition:
    """One line of a formula.

    Attributes:
        name: What the later lines call it.
        value: A sympy scalar, matrix or matrix expression. In it, an earlier name is a `Symbol` if it is a
            constant, a function of t if it is a scalar that varies, and otherwise a `MatrixSymbol`.

    Example:
        >>> line = so.observer(so.System("[0 1; 0 0]", C="[1 0]"), [-1, -2]).formula[-1]
        >>> line.name, list(line.value)
        ('L', [3, 2])
    """

    name: str
    value: Value

    @property
    def symbol(self) -> Value:
        """What stands for it in later definitions."""
        if is_matrix(self.value):
            return Named(self.name, *self.value.shape)
        return sp.Function(self.name)(t) if self.value.has(t, Named) else sp.Symbol(self.name)


def is_matrix(value: Value) -> bool:
    return isinstance(value, sp.MatrixExpr)


def is_statement(value: Value) -> bool:
    """Whether it is written in the names of matrices, and not in entries."""
    return not isinstance(value, sp.ImmutableMatrix) and (is_matrix(value) or value.has(Named, Rate))


def names_in(value: Value) -> set[str]:
    return {part.name for part in value.atoms(Named, sp.Symbol, AppliedUndef)}


def total(terms: Iterable[sp.MatrixExpr]) -> sp.MatrixExpr:
    first, *others = terms
    return sp.MatAdd(first, *others) if others else first


def times(*factors: Value) -> sp.MatrixExpr:
    """The product in the order given. Scalars go first."""
    parts = [x for factor in factors for x in (factor.args if isinstance(factor, sp.MatMul) else [factor])]
    scalar = sp.Mul(*(part for part in parts if not is_matrix(part)))
    kept = [part for part in parts if is_matrix(part)]
    kept = kept if scalar == 1 else [scalar, *kept]
    return sp.MatMul(*kept) if len(kept) > 1 else kept[0]


def split_product(term: sp.MatrixExpr) -> tuple[sp.Expr, list[sp.MatrixExpr]]:
    """(the scalar, the matrices) of a product."""
    product = times(term)
    parts = product.args if isinstance(product, sp.MatMul) else [product]
    return sp.Mul(*(x for x in parts if not is_matrix(x))), [x for x in parts if is_matrix(x)]


def blocks(rows: Sequence[Sequence[sp.MatrixExpr]]) -> sp.MatrixExpr:
    return rows[0][0] if len(rows) == len(rows[0]) == 1 else sp.BlockMatrix(rows)


def grid(matrix: sp.BlockMatrix) -> list[list[sp.MatrixExpr]]:
    rows: list[list[sp.MatrixExpr]] = matrix.blocks.tolist()
    return rows


class Names:
    """Gives out names that differ from those taken, also in print, where c_1 and c1 look alike."""

    def __init__(self, taken: Iterable[str]) -> None:
        self._taken = set(map(_look, taken))

    def is_free(self, name: str) -> bool:
        return _look(name) not in self._taken

    def __call__(self, wish: str) -> str:
        letter, mark, index = wish.partition("_")
        name, count = wish, 0
        while not self.is_free(name):
            count += 1
            name = f"{letter}hat{mark}{index}" if count == 1 else f"{letter}hat_{index}{'x' * (count - 1)}"
        self._taken.add(_look(name))
        return name


def _look(name: str) -> str:
    return re.sub(r"[_{}]", "", name_math(name))
