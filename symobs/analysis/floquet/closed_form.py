"""Closed forms x = V(t) z, z' = J z with a constant J: of constant, triangular, commuting and rotating A.

The transition matrix, the Floquet modes and the zero-order hold all come from these.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp
from sympy.utilities.iterables import strongly_connected_components

from symobs import progress
from symobs.algebra import linear
from symobs.algebra.exponentials import LooseField, gathered, gathered_matrix, is_plainly_zero
from symobs.algebra.field import Array, FunctionField
from symobs.algebra.functions import has_switches
from symobs.algebra.harmonics import Terms
from symobs.algebra.inequalities import Given
from symobs.algebra.integrals import Integrator, antiderivative, as_waves_of_time, refused
from symobs.algebra.symbols import Matrix, t
from symobs.algebra.tidy import tidy, tidy_matrix
from symobs.algebra.trigonometric import NoClosedFormError, periodic_solution, unit_waves
from symobs.analysis.exact.spectral import exponential, polynomial_factors
from symobs.analysis.floquet.modes import Block, constant_blocks
from symobs.display import is_larger
from symobs.errors import LimitError
from symobs.reading.poles import half_turns, real_and_imaginary

_LARGEST_ROTATING = 8  # states; the search has n^2 unknowns
_LONGEST = 4000  # nodes of an entry


@dataclass(frozen=True)
class Flow:
    """V' = A V - V J, and W is the inverse of V. Where A has a period, V keeps it if it can."""

    V: Matrix
    J: Matrix
    W: Matrix

    def seen_through(self, P: Matrix, inverse: Matrix) -> "Flow":
        """The flow of P x."""
        return Flow(short(P * self.V), self.J, short(self.W * inverse))

    def between(self, start: sp.Expr, end: sp.Expr, given: Given = ()) -> Matrix:
        """Phi(end, start)."""
        turn = exponential(self.J, given).xreplace({t: end - start})
        return short(at(self.V, end) * turn * at(self.W, start))

    def return_map(self, period: sp.Expr) -> Matrix:
        """K in V(period) = V(0) K."""
        return short(at(self.W, sp.S.Zero) * at(self.V, period))


def halves(K: Matrix, J: Matrix) -> Iterator[tuple[Matrix, Matrix, bool]]:
    """(Q, its part of J, whether V Q changes its sign over the period), for a reflection K."""
    loose = LooseField([*K, *J])
    for sign in (1, -1):
        Q = linear.null_space(loose.matrix(K - sign * Matrix.eye(K.rows)))
        if Q.size:
            yield loose.formulas(Q), loose.formulas(linear.solve(Q, loose.matrix(J) @ Q)), sign < 0


def is_reflection(K: Matrix, J: Matrix) -> bool:
    """Whether K only changes the signs of some modes of J."""
    return all(map(is_plainly_zero, [*(K * K - Matrix.eye(K.rows)), *(K * J - J * K)]))


def at(matrix: Matrix, time: sp.Expr) -> Matrix:
    """The value at a time, which must be finite."""
    value = matrix.xreplace({t: time})
    value = value.xreplace({x: sp.S.Zero for x in value.atoms(sp.Integral) if x.limits[0][2] == 0})
    if value.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
        raise NoClosedFormError(f"its formula is not finite at t = {time}")
    return value


def short(matrix: sp.MatrixBase) -> Matrix:
    progress.checkpoint()
    if any(is_larger(entry, _LONGEST) for entry in matrix):
        raise NoClosedFormError("the formulas are too long")
    return gathered_matrix(matrix)


def components(*matrices: Matrix) -> list[list[int]]:
    """The groups of states in which all the matrices are block upper triangular."""
    n = matrices[0].rows
    edges = [(j, i) for i in range(n) for j in range(n) if any(matrix[i, j] != 0 for matrix in matrices)]
    return [sorted(group) for group in strongly_connected_components((range(n), edges))]


def closed_flow(A: Matrix, integrator: Integrator = refused) -> Flow:
    """Raises NoClosedFormError. The `integrator` gets the integrals that have no quick formula."""
    if has_switches(A):
        raise NoClosedFormError("A has jumps or kinks")
    A, identity = short(A), Matrix.eye(A.rows)
    if not A.has(t):
        return Flow(identity, A, identity)
    failure = NoClosedFormError("A is not constant, triangular, commuting or rotating")
    for form in (_triangular, _commuting, _rotating, _hidden_triangular):
        try:
            if flow := form(A, integrator):
                return flow
        except NoClosedFormError as error:
            failure = error
    raise failure


def _triangular(A: Matrix, integrator: Integrator) -> Flow | None:
    """A = [A_1, B; 0, A_2] has V = [V_1, V_1 Y; 0, V_2], where Y' = J_1 Y - Y J_2 + W_1 B V_2 - C."""
    first, *others = components(A)
    if not others:
        return None
    while len(others) > 1 and not A.extract(first + others[0], first + others[0]).has(t):
        first = first + others.pop(0)
    rest = [j for group in others for j in group]
    one, two = (closed_flow(A.extract(group, group), integrator) for group in (first, rest))
    Y, C = coupling(one.J, two.J, short(one.W * A.extract(first, rest) * two.V), integrator)
    back = [(first + rest).index(j) for j in range(A.rows)]

    def whole(top: Matrix, corner: Matrix, bottom: Matrix) -> Matrix:
        return top.row_join(corner).col_join((corner.T * 0).row_join(bottom)).extract(back, back)

    return Flow(
        whole(one.V, short(one.V * Y), two.V), whole(one.J, C, two.J), whole(one.W, short(-Y * two.W), two.W)
    )


def coupling(left: Matrix, right: Matrix, forcing: Matrix, integrator: Integrator) -> tuple[Matrix, Matrix]:
    """(Y, C) with Y' = left Y - Y right + forcing - C. The constant C takes up what would grow like t."""
    with suppress(NoClosedFormError, LimitError):
        field = FunctionField(left, right, forcing)
        return tidy_matrix(periodic_solution(*map(field.matrix, (left, right, forcing)))), forcing * 0
    first, second = exponential(left), exponential(right)
    integrand = short(first.xreplace({t: -t}) * forcing * second)
    integral = integrand.applyfunc(lambda entry: antiderivative(entry, integrator))
    Y = (first * integral * second.xreplace({t: -t})).applyfunc(as_waves_of_time)
    bounded = Y.xreplace({t: 0, **{part: part for part in Y.atoms(sp.Function, sp.Integral)}})
    C = short(left * bounded - bounded * right + forcing - bounded.diff(t))
    return (Y, forcing * 0) if C.has(t, sp.nan, sp.zoo) else (bounded, C)


def _constant_equations(columns: list[Array]) -> Array:
    """Constant columns with the same linear relations, over the constants, as these arrays of functions."""
    field, rows = columns[0].flat[0].field, []
    moves = [generator.moves for generator in field.generators]
    for entries in zip(*(linear.reduced(column).flat for column in columns), strict=True):
        scale = linear.common_denominator(entries)
        parts: dict[tuple[int, ...], list[Terms]] = defaultdict(lambda: [{} for _ in columns])
        for j, entry in enumerate(entries):
            for powers, value in (entry * scale).numerator.terms():
                still = tuple(0 if move else x for x, move in zip(powers, moves, strict=True))
                parts[tuple(x for x, move in zip(powers, moves, strict=True) if move)][j][still] = value
        rows += [[field.polynomial(field.context.from_dict(x)) for x in row] for row in parts.values()]
    return np.array(rows)


def _separated(A: Matrix) -> list[tuple[sp.Expr, Matrix]]:
    """A as a sum of independent functions times constant matrices. The first function is 1."""
    field = FunctionField(A)
    entries = [field.one, *field.matrix(A).flat]
    rows, pivots = linear.row_reduce(_constant_equations([np.array([entry]) for entry in entries]))
    return [
        (tidy(entries[j]), tidy_matrix(row[1:].reshape(A.shape))) for row, j in zip(rows, pivots, strict=True)
    ]


def _commuting(A: Matrix, integrator: Integrator) -> Flow | None:
    """V is the exponential of the integral of A, less its mean."""
    matrix = FunctionField(A).matrix(A)
    if not linear.is_zero((slope := linear.derivative(matrix)) @ matrix - matrix @ slope):
        return None
    (_, J), *parts = terms = _separated(A)
    if not all(is_plainly_zero(x) for _, M in terms for _, N in parts for x in M * N - N * M):
        return None
    V = W = Matrix.eye(A.rows)
    for function, M in parts:
        area, turn = sp.expand_mul(antiderivative(function, integrator)), exponential(M)
        mean = sp.Add(*(term / t for term in sp.Add.make_args(area) if not (term / t).has(t)))
        area = gathered(area - mean * t - (at(area, sp.S.Zero) if turn.has(sp.sin, sp.cos) else 0))
        V, J, W = V * turn.xreplace({t: area}), J + mean * M, W * turn.xreplace({t: -area})
    return Flow(short(V), short(J), short(W))


def _rotating(A: Matrix, integrator: Integrator) -> Flow | None:
    """A = a(t) I + exp(G t) A_0 exp(-G t), where the constant G solves A' = G A - A G. Then J = A_0 - G."""
    if A.rows > _LARGEST_ROTATING:
        return None
    field, identity = FunctionField(A), Matrix.eye(A.rows)
    matrix = field.matrix(A)
    level = matrix.trace() / A.rows
    matrix, units = matrix - field.identity(A.rows) * level, unit_waves(field, A.shape, [0])
    if linear.is_constant(matrix) or not (matrix @ matrix).trace().is_constant():
        return None
    columns = [*(E @ matrix - matrix @ E for E in units), linear.derivative(matrix)]
    rows, pivots = linear.row_reduce(_constant_equations(columns))
    if len(units) in pivots:
        return None
    equations = rows[:, :-1]  # of their solutions, G has the least norm
    G = tidy_matrix((equations.T @ linear.solve(equations @ equations.T, rows[:, -1:])).reshape(A.shape))
    scalar, turn = closed_flow(Matrix([tidy(level)]), integrator), exponential(G)
    J = at(tidy_matrix(matrix), sp.S.Zero) - G + scalar.J[0] * identity
    return Flow(short(turn * scalar.V[0]), short(J), short(turn.xreplace({t: -t}) * scalar.W[0]))


def _hidden_triangular(A: Matrix, integrator: Integrator) -> Flow | None:
    """Constant coordinates that make a mixture of A's parts block triangular may do so for A."""
    if len(components(A)) > 1:
        return None
    mixture = sum(((j * j + 1) * M for j, (_, M) in enumerate(_separated(A))), Matrix.zeros(A.rows))
    if any(len(factor) > 3 for factor, _ in polynomial_factors(mixture)):
        return None
    Q = Matrix.hstack(*(block.V for block in constant_blocks(mixture)))
    field = FunctionField(A, Q)
    inverse = linear.inverse(field.matrix(Q))
    inner = tidy_matrix(inverse @ field.matrix(A) @ field.matrix(Q))
    if len(components(inner)) == 1:
        return None
    return closed_flow(inner, integrator).seen_through(Q, tidy_matrix(inverse))


def floquet_blocks(A: Matrix, period: sp.Expr | None, *, split: bool = True) -> list[Block]:
    """The modes of A in closed form, or NoClosedFormError. `split` is that of `constant_blocks`."""
    field = FunctionField(A)
    if linear.is_constant(matrix := field.matrix(A)):
        parts = [(Matrix.eye(A.rows), tidy_matrix(matrix), False)]
    elif period is None:
        raise NoClosedFormError("A is neither constant nor periodic")
    else:
        flow = closed_flow(A)
        if not is_reflection(K := flow.return_map(period), flow.J):
            raise NoClosedFormError("the modes have no periodic formula")
        parts = [(flow.V * Q, J, flips) for Q, J, flips in halves(K, flow.J)]
    blocks = []
    for P, J, flips in parts:
        for block in constant_blocks(J, split=split):
            block = _unwound(replace(block, flips=flips), period)
            V = P * block.V
            blocks.append(replace(block, V=tidy_matrix(FunctionField(V).matrix(V))))
    return blocks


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
