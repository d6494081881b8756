"""Closed Floquet forms x = P(t) z, z' = Lambda z: for constant, rotating, triangular and commuting A."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import sympy as sp
from sympy.utilities.iterables import strongly_connected_components

from symobs.algebra import linear
from symobs.algebra.eigenvalues import characteristic_factors, factor_roots
from symobs.algebra.field import Array, FunctionField
from symobs.algebra.symbols import Matrix, t
from symobs.algebra.tidy import tidy, tidy_matrix
from symobs.algebra.trigonometric import (
    NoClosedFormError,
    coefficient_matrix,
    harmonics,
    integral,
    periodic_solution,
    unit_waves,
)
from symobs.analysis.floquet.modes import Block, constant_blocks
from symobs.reading.poles import half_turns, real_and_imaginary

Part = tuple[Matrix, Matrix, bool]  # columns of P, their Lambda, and whether they change sign over a period

_LARGEST_ROTATING = 8  # states; the search has n^2 unknowns


def floquet_blocks(A: Matrix, period: sp.Expr | None, *, split: bool = True) -> list[Block]:
    """The modes of A in closed form, or NoClosedFormError. `split` is that of `constant_blocks`."""
    blocks = []
    for P, Lambda, flips in _parts(A, period):
        for block in constant_blocks(Lambda, split=split):
            block = _unwound(replace(block, flips=flips), period)
            blocks.append(replace(block, V=_tidied(P * block.V)))
    return blocks


def _tidied(matrix: Matrix) -> Matrix:
    return tidy_matrix(FunctionField(matrix).matrix(matrix))


def _parts(A: Matrix, period: sp.Expr | None) -> list[Part]:
    field = FunctionField(A)
    if linear.is_constant(field.matrix(A)):
        return [(Matrix.eye(A.rows), _tidied(A), False)]
    if period is None:
        raise NoClosedFormError("A is neither constant nor periodic")
    forms: list[Callable[[Matrix, sp.Expr], list[Part]]] = [_rotating, _triangular, _commuting]
    for form in forms:
        try:
            return form(A, period)
        except NoClosedFormError:
            continue
    raise NoClosedFormError("A has no closed Floquet form")


def _unwound(block: Block, period: sp.Expr | None) -> Block:
    """A complex pair that turns by a multiple of pi in a period is a real mode twice."""
    turns = half_turns(block.exponents[0], period) if len(block.exponents) == 2 else None
    if not turns:
        return block
    rate, frequency = real_and_imaginary(block.exponents[0])
    identity = Matrix.eye(2)
    rotation = (
        identity * sp.cos(frequency * t) + (block.J - rate * identity) * sp.sin(frequency * t) / frequency
    )
    return Block(block.V * rotation, rate * identity, (rate, rate), block.flips != bool(turns % 2))


def _rotating(A: Matrix, period: sp.Expr) -> list[Part]:
    """A = exp(W t) A_0 exp(-W t), where the constant W solves A' = W A - A W. Then Lambda = A_0 - W."""
    if A.rows > _LARGEST_ROTATING:
        raise NoClosedFormError("too many states")
    field = FunctionField(A)
    matrix, units = field.matrix(A), unit_waves(field, A.shape, [0])
    rows, pivots = linear.row_reduce(
        coefficient_matrix([*(E @ matrix - matrix @ E for E in units), linear.derivative(matrix)])
    )
    if len(units) in pivots:
        raise NoClosedFormError("A does not rotate")
    equations = rows[:, :-1]
    W = (equations.T @ linear.solve(equations @ equations.T, rows[:, -1:])).reshape(A.shape)  # of least norm
    Lambda = _tidied(A.xreplace({t: 0}) - tidy_matrix(W))
    columns: dict[bool, list[tuple[Matrix, Matrix]]] = {False: [], True: []}
    for factor, count in characteristic_factors(W):
        root = (factor_roots(factor) or [sp.S.One])[0]
        (rate, frequency), turns = real_and_imaginary(root), half_turns(root, period)
        Q = linear.null_space(W @ W + field.identity(A.rows) * factor[0])
        if rate != 0 or turns is None or Q.shape[1] != count * (len(factor) - 1):
            raise NoClosedFormError("exp(W t) is not periodic")
        start, turned = tidy_matrix(Q), tidy_matrix(W @ Q)
        if frequency == 0 and not linear.is_zero(W @ Q):
            raise NoClosedFormError("exp(W t) is not periodic")
        moving = (
            start * sp.cos(frequency * t) + turned * sp.sin(frequency * t) / frequency if turns else start
        )
        columns[bool(turns % 2)].append((start, moving))
    parts = []
    for flips, pairs in columns.items():
        if pairs:
            start, P = (Matrix.hstack(*side) for side in zip(*pairs, strict=True))
            field = FunctionField(start, Lambda)
            parts.append(
                (P, tidy_matrix(linear.solve(field.matrix(start), field.matrix(Lambda * start))), flips)
            )
    return parts


def _triangular(A: Matrix, period: sp.Expr) -> list[Part]:
    """P = Y diag(exp of the integral of a_ii less its mean), with unit triangular Y."""
    n, field = A.rows, FunctionField(A)
    matrix = field.matrix(A)
    edges = [(j, i) for i in range(n) for j in range(n) if not matrix[i, j].is_zero()]
    components = strongly_connected_components((range(n), edges))
    if len(components) < n:
        raise NoClosedFormError("A is not triangular")
    order = [component[0] for component in components]
    U: Array = matrix[np.ix_(order, order)]
    Y, Lambda = field.identity(n), field.zeros(n, n)
    for i in range(n):
        Lambda[i, i] = harmonics(U[i, i]).get(0, field.zero)
        for j in reversed(range(i)):
            forcing = U[j : j + 1, j + 1 :] @ Y[j + 1 :, i : i + 1]
            forcing -= sum((Y[j, m] * Lambda[m, i] for m in range(j + 1, i)), field.zero)
            if (U[j, j] - U[i, i]).is_zero():  # the mean cannot be integrated, and stays as a coupling
                Lambda[j, i] = harmonics(forcing[0, 0]).get(0, field.zero)
            Y[j, i] = periodic_solution(
                U[j : j + 1, j : j + 1], U[i : i + 1, i : i + 1], forcing - Lambda[j, i]
            )[0, 0]
    P = tidy_matrix(Y) * sp.diag(*(sp.exp(tidy(integral(U[i, i]))) for i in range(n)))
    back = [order.index(i) for i in range(n)]
    return [(Matrix(P.extract(back, back)), tidy_matrix(Lambda).extract(back, back), False)]


def _commuting(A: Matrix, period: sp.Expr) -> list[Part]:
    """Constant coordinates that make a mixture of A's Fourier coefficients triangular may do so for A."""
    field = FunctionField(A)
    terms = linear.entrywise(harmonics, field.matrix(A))
    weights = {m: j * j + 1 for j, m in enumerate(sorted({m for entry in terms.flat for m in entry}))}
    mixture = linear.entrywise(
        lambda entry: sum((c * weights[m] for m, c in entry.items()), field.zero), terms
    )
    blocks = constant_blocks(tidy_matrix(mixture))
    if any(len(set(block.exponents)) > 2 for block in blocks):
        raise NoClosedFormError("the exponents are roots of a polynomial of high degree")
    Q = Matrix.hstack(*(block.V for block in blocks))
    field = FunctionField(A, Q)
    inner = tidy_matrix(linear.solve(field.matrix(Q), field.matrix(A * Q)))
    if all(block.is_real for block in blocks):
        return [(Q * P, Lambda, flips) for P, Lambda, flips in _triangular(inner, period)]
    parts, first = [], 0
    for block in blocks:
        own = slice(first, first + block.J.rows)
        if any(entry != 0 for entry in (*inner[: own.start, own], *inner[own.stop :, own])):
            raise NoClosedFormError("A does not commute with its integral")
        found = _triangular(inner[own, own], period) if block.is_real else [_spinning(inner[own, own], block)]
        parts += [(block.V * P, Lambda, flips) for P, Lambda, flips in found]
        first = own.stop
    return parts


def _spinning(A: Matrix, block: Block) -> Part:
    """A = a(t) I + b(t) R with constant R and R^2 = -I."""
    rate, frequency = real_and_imaginary(block.exponents[0])
    identity = Matrix.eye(A.rows)
    R = (block.J - rate * identity) / frequency
    a, b = A.trace() / A.rows, -(A * R).trace() / A.rows
    field = FunctionField(A, R)
    if not all(linear.is_zero(field.matrix(M)) for M in (A - a * identity - b * R, R * R + identity)):
        raise NoClosedFormError("A does not commute with its integral")
    (mean_a, area_a), (mean_b, area_b) = (
        (tidy(harmonics(field(f)).get(0, field.zero)), tidy(integral(field(f)))) for f in (a, b)
    )
    return (
        sp.exp(area_a) * (sp.cos(area_b) * identity + sp.sin(area_b) * R),
        _tidied(mean_a * identity + mean_b * R),
        False,
    )
