"""The modes of a constant matrix, exactly: invariant subspaces in which it is triangular or a rotation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from symobs.algebra import linear
from symobs.algebra.balls import approximate
from symobs.algebra.eigenvalues import characteristic_factors, factor_roots
from symobs.algebra.field import FunctionField
from symobs.algebra.symbols import Matrix
from symobs.algebra.tidy import tidy, tidy_matrix
from symobs.algebra.trigonometric import NoClosedFormError
from symobs.display import brief
from symobs.errors import DesignError
from symobs.reading.poles import real_and_imaginary

_HIGHEST_SPLIT_DEGREE = 3  # the roots of a higher polynomial make formulas that nobody could print


@dataclass(frozen=True)
class Block:
    """V' = A V - V J with constant J. V has the period, or changes its sign over it if `flips`.

    J is triangular if all its `exponents` are one real number.
    """

    V: Matrix
    J: Matrix
    exponents: tuple[sp.Expr, ...]
    flips: bool = False

    @property
    def is_real(self) -> bool:
        return len(set(self.exponents)) == 1


def constant_blocks(A: Matrix, *, split: bool = True) -> list[Block]:
    """One block for each real eigenvalue or complex pair.

    Without `split`, one for each irreducible factor of the characteristic polynomial, which needs no roots.
    """
    blocks = []
    for factor, count in characteristic_factors(FunctionField(A).matrix(A)):
        roots = factor_roots(factor)
        if roots is None:
            raise NoClosedFormError("the exponents have no closed form")
        coefficients = list(map(tidy, factor))
        reals = [root for root in roots if real_and_imaginary(root)[1] == 0]
        if not split or not reals or len(roots) > _HIGHEST_SPLIT_DEGREE:
            blocks.append(_block(A, coefficients, roots * count))
            continue
        blocks += [_block(A, [-root, sp.S.One], [root] * count) for root in reals]
        if len(reals) < len(roots):  # the cubic's other factor
            linear_term = coefficients[2] + reals[0]
            quadratic = [coefficients[1] + reals[0] * linear_term, linear_term, sp.S.One]
            blocks.append(_block(A, quadratic, [root for root in roots if root not in reals] * count))
    return sorted(blocks, key=lambda block: _position(A, block))


def _position(A: Matrix, block: Block) -> tuple[float, ...]:
    """Ascending for numbers; where there are parameters, the order on the diagonal."""
    if not A.free_symbols:
        return (min(approximate(exponent).real for exponent in block.exponents),)
    return (float(next((j for j in range(A.rows) if A[j, j] == block.exponents[0]), A.rows)),)


def _block(A: Matrix, factor: list[sp.Expr], exponents: list[sp.Expr]) -> Block:
    """The kernels of the powers of factor(A), one after another."""
    field = FunctionField(A, factor)
    matrix, identity = field.matrix(A), field.identity(A.rows)
    value = linear.at_matrix(list(map(field, factor)), matrix)
    V, power = identity[:, :0], identity
    while V.shape[1] < len(exponents):
        power = linear.reduced(power @ value)
        V = np.hstack([V, linear.reduced(linear.null_space(power))])
        V = V[:, linear.independent_columns(V)]
    V = np.column_stack([linear.without_denominators(column) for column in V.T])
    return Block(tidy_matrix(V), tidy_matrix(linear.solve(V, matrix @ V)), tuple(exponents))


@dataclass(frozen=True)
class Mode:
    """One open-loop exponent, as a column of a block. Its multiplier has a minus sign if it `flips`."""

    exponent: sp.Expr
    flips: bool
    block: int
    column: int

    @property
    def is_real(self) -> bool:
        return bool(real_and_imaginary(self.exponent)[1] == 0)

    def as_pole(self, period: sp.Expr | None, rate: sp.Expr | None = None) -> sp.Expr:
        """The exponent, or another rate, with the i pi / period of a negative multiplier."""
        return (self.exponent if rate is None else rate) + (sp.I * sp.pi / period if self.flips else 0)


def ascending_modes(blocks: Sequence[Block]) -> list[Mode]:
    modes = [
        Mode(value, block.flips, b, j)
        for b, block in enumerate(blocks)
        for j, value in enumerate(block.exponents)
    ]
    if not all(mode.exponent.is_number for mode in modes):
        return modes
    return sorted(modes, key=lambda mode: approximate(mode.exponent).real)


def stacked(blocks: Sequence[Block], modes: Sequence[Mode]) -> tuple[Matrix, Matrix]:
    """(V, J) for some modes, which must span an invariant subspace."""
    for mode in modes:
        J, taken = blocks[mode.block].J, {other.column for other in modes if other.block == mode.block}
        if any(J[row, mode.column] != 0 for row in range(J.rows) if row not in taken):
            raise DesignError(
                f"The modes at {brief(mode.exponent)} form a chain; move its earlier members too."
            )
    V = Matrix.hstack(
        Matrix.zeros(blocks[0].V.rows, 0), *(blocks[mode.block].V[:, mode.column] for mode in modes)
    )
    entries = [
        blocks[a.block].J[a.column, b.column] if a.block == b.block else 0 for a in modes for b in modes
    ]
    return V, Matrix(len(modes), len(modes), entries)


def unseen_mode(exponent: sp.Expr) -> DesignError:
    shown = brief(exponent.evalf(12) if exponent.has(sp.Float) else exponent)
    return DesignError(f"The mode at {shown} is fixed: no gain moves it. Keep {shown} among the poles.")
