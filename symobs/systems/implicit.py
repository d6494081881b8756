"""E x' = A x + B u with an invertible E, and the mechanical form M q'' + D q' + K q = F u."""

from collections.abc import Mapping

import sympy as sp

from symobs.algebra.field import FunctionField
from symobs.algebra.functions import has_switches
from symobs.algebra.periods import evident_period
from symobs.algebra.pieces import smooth_pieces
from symobs.algebra.symbols import Matrix, unknowns
from symobs.algebra.zeros import FUTURE, Span, real_poles, time_text
from symobs.display import brief
from symobs.errors import ModelError, SymobsError
from symobs.reading.matrices import require_shape
from symobs.reading.matrix_operations import product, require_size, solved
from symobs.reading.readings import Reading

_HORIZON = sp.Integer(100)  # how far an E that switches and has no period is searched


def solved_for_rates(
    E: Matrix, matrices: Mapping[str, Matrix], name: str, period: sp.Expr | None = None
) -> tuple[dict[str, Matrix], list[str]]:
    """The plain matrices of x' = E^-1 (A x + B u + F theta), and notes.

    `name` is what the user calls E, and `period` one that is stated. A divisor may cancel in the result,
    where no proof would see it, so a note keeps whatever is not proven here.
    """
    remedy = 'use DescriptorSystem(E, A, ...), or kind = "descriptor" in a problem file'
    try:
        inverse = solved(E, Matrix.eye(E.rows))
    except ZeroDivisionError:
        raise ModelError(f"{name} is singular, so some equations are algebraic; {remedy}.") from None
    result = {key: product(inverse, m) if key in "ABF" else m for key, m in matrices.items()}
    period = evident_period(E) or period
    where, is_settled = _singular_times(E, inverse, period)
    if where and period is not None:
        raise ModelError(f"{name} is singular {where}; correct it, as it must be invertible at all times.")
    if where:
        note = f"{name} is singular {where}, so the plant holds only on an interval without that."
        return result, [Reading(note)]
    if not is_settled and (lost := _divisors(inverse) - _divisors(result["A"].applyfunc(sp.factor_terms))):
        divisors = " and ".join(sorted(f"{brief(divisor)} != 0" for divisor in lost))
        return result, [Reading(f"{name} is taken to be invertible, which needs {divisors} at all times.")]
    return result, []


def _singular_times(E: Matrix, inverse: Matrix, period: sp.Expr | None) -> tuple[str | None, bool]:
    """(when E is proven singular, in words; whether it is proven to be so at no other time)."""
    if unknowns([inverse]):
        return None, False
    try:
        if not has_switches(E):
            return _poles(inverse, FUTURE)
        has_period = period is not None and period.is_number
        is_settled = bool(has_period)
        for piece in smooth_pieces(E, sp.S.Zero, period if has_period else _HORIZON):
            try:
                inverse = solved(piece.matrix, Matrix.eye(E.rows))
            except ZeroDivisionError:
                return f"for t from {time_text(piece.start)} to {time_text(piece.end)}", False
            where, is_proven = _poles(inverse, (piece.start, piece.end))
            if where:
                return where, False
            is_settled &= is_proven
    except SymobsError:
        return None, False
    return None, is_settled


def _poles(inverse: Matrix, span: Span) -> tuple[str | None, bool]:
    poles = real_poles(FunctionField(inverse).matrix(inverse).flat, span)
    return f"at {poles.where()}" if poles.found else None, poles.excluded


def _divisors(matrix: Matrix) -> set[sp.Expr]:
    """The factors of the denominators that may be 0, each up to its sign."""
    bases = {part.base for part in matrix.atoms(sp.Pow) if part.exp.is_Rational and part.exp < 0}
    factors = {x.as_base_exp()[0] for base in bases for x in sp.Mul.make_args(sp.factor_terms(base))}
    return {-x if x.could_extract_minus_sign() else x for x in factors if not x.is_number}


def first_order(given: Mapping[str, Matrix]) -> dict[str, Matrix]:
    """E, A, B and C for the states (q, q'), from M, D, K, F and C."""
    M = given["M"]
    n = M.rows
    require_shape("M", M, n, n, "it must be square")
    require_size(2 * n, 2 * n)
    zero, one = Matrix.zeros(n, n), Matrix.eye(n)
    D, K = (zero if list(given.get(name, [0])) == [0] else given[name] for name in "DK")
    for name, matrix in (("D", D), ("K", K)):
        require_shape(name, matrix, n, n, f"M is {n} by {n}")
    matrices = {"E": Matrix(sp.diag(one, M)), "A": zero.row_join(one).col_join((-K).row_join(-D))}
    if (F := given.get("F")) is not None:
        require_shape("F", F, n, None, f"M is {n} by {n}")
        matrices["B"] = Matrix.zeros(n, F.cols).col_join(F)
    if (C := given.get("C")) is not None:
        if C.cols not in (n, 2 * n):
            raise ModelError(f"C has {C.cols} columns; give it {n} for q, or {2 * n} for q and q'.")
        matrices["C"] = C.row_join(Matrix.zeros(C.rows, 2 * n - C.cols))
    return matrices
