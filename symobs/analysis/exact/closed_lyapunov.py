"""The periodic solution of the Lyapunov equation as a formula."""

from contextlib import suppress
from itertools import accumulate

import numpy as np
import sympy as sp

from symobs.algebra import linear
from symobs.algebra.exponentials import LooseField
from symobs.algebra.field import FunctionField
from symobs.algebra.functions import has_switches
from symobs.algebra.symbols import Matrix, t
from symobs.algebra.tidy import tidy_matrix
from symobs.algebra.trigonometric import NoClosedFormError, periodic_solution
from symobs.analysis.exact.closed_transition import ClosedTransition, branched, require_zero
from symobs.analysis.floquet.closed_form import is_reflection, short
from symobs.errors import DesignError
from symobs.systems.linear import Linear, Reset
from symobs.systems.varying import Varying, beside, stacked

RESONANT = (
    "The Lyapunov equation has no single periodic solution, as two multipliers, or one taken twice, have the "
    "product 1; add damping to the plant."
)


def closed_lyapunov(plant: Linear, Q: Varying, adjoint: bool) -> Varying:
    """X, for a plant whose period Q shares. Raises NoClosedFormError."""
    if plant.time.discrete:
        A, Q = plant.A, Q.over(plant.period)
        X = _over_steps(A.dual, Q.dual.T) if adjoint else _over_steps(A, Q)
        return X.dual.T.behind if adjoint else X
    if adjoint:  # the other equation, for -A^T and -Q
        plant, Q = plant.changed(A=-plant.A.T, resets=tuple(Reset(x, _back(J)) for x, J in plant.resets)), -Q
    A, weight = plant.A.matrix, Q.matrix
    if not (plant.resets or has_switches(A) or has_switches(weight)):
        with suppress(NoClosedFormError):
            X = _smooth(plant, weight)
            require_zero(X.diff(t) - A * X - X * A.T - weight)
            return Varying.of(X)
    return Varying.of(_by_pieces(plant, Q))


def _smooth(plant: Linear, Q: Matrix) -> Matrix:
    """A trigonometric polynomial, in the plant's own coordinates or in those of its closed form."""
    A = plant.A.matrix
    with suppress(NoClosedFormError):
        return _waves(A, Q)
    flow = ClosedTransition(plant).flow
    if not (flow and plant.period and is_reflection(flow.return_map(plant.period), flow.J)):
        raise NoClosedFormError("the modes have no periodic formula")
    return short(flow.V * _waves(flow.J, short(flow.W * Q * flow.W.T)) * flow.V.T)


def _waves(A: Matrix, Q: Matrix) -> Matrix:
    field = FunctionField(A, Q)
    matrix = field.matrix(A)
    if not A.has(t):
        p = linear.characteristic_polynomial(matrix)
        if linear.subresultant(p, [x * (-1) ** j for j, x in enumerate(p)]).is_zero():
            raise DesignError(RESONANT)
    return tidy_matrix(periodic_solution(matrix, -matrix.T, field.matrix(Q)))


def _by_pieces(plant: Linear, Q: Varying) -> Matrix:
    """[A, Q; 0, -A^T] has the transition [Phi, G; 0, *], and X = (Phi X_0 + G) Phi^T."""
    n, A = plant.states, plant.A
    resets = tuple(Reset(time, Matrix(sp.diag(J, _back(J)))) for time, J in plant.resets)
    double = plant.changed(A=stacked(beside(A, Q), beside(A.zeros(n, n), -A.T)), resets=resets)
    stretches, M = ClosedTransition(double).stretches
    assert M is not None
    X_0 = _fixed_point(M[:n, :n], short(M[:n, n:] * M[:n, :n].T))
    parts = [(short((Phi[:n, :n] * X_0 + Phi[:n, n:]) * Phi[:n, :n].T), t < end) for end, Phi in stretches]
    return branched(parts).subs(t, sp.Mod(t, plant.period))


def _back(J: Matrix) -> Matrix:
    """The inverse of the transpose."""
    try:
        return tidy_matrix(linear.inverse(FunctionField(J).matrix(J))).T
    except ZeroDivisionError:
        raise NoClosedFormError("a reset is singular") from None


def _over_steps(A: Varying, Q: Varying) -> Varying:
    def onward(X: Matrix) -> list[Matrix]:
        pairs = zip(A.steps, Q.steps, strict=True)
        return list(accumulate(pairs, lambda X, step: short(step[0] * X * step[0].T + step[1]), initial=X))

    *_, M = accumulate(A.steps, lambda total, step: short(step * total))
    return Varying(onward(_fixed_point(M, onward(M * 0)[-1]))[:-1], discrete=True)


def _fixed_point(M: Matrix, G: Matrix) -> Matrix:
    """X = M X M^T + G."""
    loose = LooseField([*M, *G])
    operator = loose.field.identity(M.rows**2) - np.kron(loose.matrix(M), loose.matrix(M))
    try:
        return loose.formulas(linear.solve(operator, loose.matrix(G).reshape(-1, 1)).reshape(G.shape))
    except ZeroDivisionError:
        raise DesignError(RESONANT) from None
