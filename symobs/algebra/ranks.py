"""Matrices whose rank must not change with time: where it does, and inverses and bases that have no pole."""

from symobs.algebra import linear
from symobs.algebra.field import Array
from symobs.algebra.zeros import Span, Zeros, real_poles, real_zeros


def rank(matrix: Array) -> int:
    """The rank at almost every time."""
    return len(linear.independent_columns(matrix))


def rank_drops(matrix: Array, span: Span) -> Zeros:
    """Where a matrix without poles has less than its usual rank."""
    columns = linear.independent_columns(matrix)
    if not columns:
        return Zeros()
    rows = linear.independent_columns(matrix[:, columns].T)
    one_minor = real_zeros(linear.determinant(matrix[rows][:, columns]), span)
    if one_minor.excluded or matrix.shape == (len(rows), len(columns)):
        return one_minor
    # This coefficient is the sum of the squares of all the largest minors.
    squares = linear.characteristic_polynomial(matrix.T @ matrix)[-1 - len(columns)]
    all_minors = real_zeros(squares, span)
    return one_minor if all_minors.open_factors and not one_minor.found else all_minors


def pseudo_inverse(matrix: Array) -> Array:
    """The Moore-Penrose inverse. It is finite wherever the matrix keeps its rank."""
    R, pivots = linear.row_reduce(matrix)
    if not pivots:
        return matrix.T.copy()
    if matrix.shape == (len(pivots), len(pivots)):
        return linear.inverse(matrix)
    C = matrix[:, pivots]
    return linear.reduced(R.T @ linear.solve(R @ R.T, linear.solve(C.T @ C, C.T)))


def spanning_rows(matrix: Array, span: Span) -> Array:
    """Rows that span the row space at every time: a basis if one is at hand, and otherwise the projector."""
    rows, pivots = linear.row_reduce(matrix)
    if not pivots or real_poles(rows.flat, span).excluded:
        return rows
    own = matrix[linear.independent_columns(matrix.T)]
    if real_poles(own.flat, span).excluded and rank_drops(own, span).excluded:
        return own
    return linear.reduced(pseudo_inverse(rows) @ rows)


def kernel_rows(matrix: Array, span: Span) -> Array:
    """As `spanning_rows`, for the rows that annihilate the matrix."""
    return spanning_rows(linear.null_space(matrix.T).T, span)
