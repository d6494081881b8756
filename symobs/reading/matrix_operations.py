"""MATLAB's matrix algebra for the parser, with sizes checked before anything is built.

A value is a scalar, an explicit matrix, or a matrix expression in names, which stays unevaluated.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import sympy as sp
from sympy.core.function import AppliedUndef

from symobs import limits
from symobs.algebra import linear
from symobs.algebra.balls import rational_matrix, to_sympy
from symobs.algebra.field import FunctionField
from symobs.algebra.functions import SWITCHES
from symobs.algebra.symbols import flat, k, t
from symobs.algebra.tidy import tidy_matrix
from symobs.display import brief, counted
from symobs.errors import InputLimitError, ModelError
from symobs.reading import operations
from symobs.reading.angles import angle

_HIGHEST_DERIVATIVE = 9
Value: TypeAlias = sp.Expr | sp.MatrixExpr
_Matrix = sp.ImmutableMatrix


def is_matrix(value: object) -> bool:
    return isinstance(value, sp.MatrixExpr)


def shape_of(value: Value) -> tuple[int, int]:
    return (int(value.rows), int(value.cols)) if is_matrix(value) else (1, 1)


def _size(value: Value) -> str:
    return "{} by {}".format(*shape_of(value))


def _lone(value: Value) -> Value:
    """The entry of a 1 by 1 matrix; any other value as it is."""
    return value[0, 0] if isinstance(value, _Matrix) and value.shape == (1, 1) else value


def _explicit(value: Value) -> sp.ImmutableMatrix:
    return value.as_explicit() if is_matrix(value) and not isinstance(value, _Matrix) else _boxed(value)


def _boxed(value: Value) -> Value:
    return value if is_matrix(value) else _Matrix([[value]])


def scalar(value: Value) -> sp.Expr:
    if shape_of(value) != (1, 1):
        raise ModelError(f"a {_size(value)} matrix stands where a scalar must; give one number or formula.")
    return value[0, 0] if is_matrix(value) else value


def require_size(rows: int, columns: int, most: int = limits.STATES) -> None:
    if max(rows, columns) > most:
        raise InputLimitError(f"the matrix is past the limit of {most} rows or columns; reduce it.")


def checked(value: Value) -> Value:
    """The value, unless a number in it has outgrown the limit."""
    if isinstance(value, _Matrix):
        for entry in flat(value):
            operations.checked(entry)
    return value if is_matrix(value) else operations.checked(value)


def total(terms: Sequence[Value]) -> Value:
    if not any(map(is_matrix, terms)):
        result = sp.S.Zero
        for first in range(0, len(terms), 200):
            result = operations.checked(sp.Add(result, *terms[first : first + 200]))
        return result
    first, *others = (_boxed(term) for term in terms if term is not sp.S.Zero)
    for term in others:
        # Beside a square matrix a scalar could mean the identity, but beside any other only its entries.
        if any(a.shape == (1, 1) and not b.is_square for a, b in ((first, term), (term, first))):
            first = checked(entrywise(sp.Add, first, term))
            continue
        if term.shape != first.shape:
            remedy = "multiply the scalar by eye(n) or ones(m, n)"
            raise ModelError(
                f"a {_size(first)} and a {_size(term)} matrix cannot be added; "
                f"{remedy if (1, 1) in (term.shape, first.shape) else 'give them one shape'}."
            )
        first = checked(first + term)
    return first


def product(left: Value, right: Value) -> Value:
    if not (is_matrix(left) and is_matrix(right)):
        return checked(left * right)
    if left.cols != right.rows:
        if (1, 1) in (left.shape, right.shape):
            return checked(scalar(left) * right if left.shape == (1, 1) else left * scalar(right))
        raise ModelError(
            f"a {_size(left)} and a {_size(right)} matrix cannot be multiplied; transpose one with ', "
            "or write .* to multiply entry by entry."
        )
    if not (isinstance(left, _Matrix) and isinstance(right, _Matrix)):
        return left * right
    require_size(max(left.shape), right.cols)
    first, second = rational_matrix(left), rational_matrix(right)
    if first is not None and second is not None:
        return checked(_Matrix(left.rows, right.cols, list(map(to_sympy, (first * second).entries()))))
    rows = [[(j, x, operations.size(x)) for j, x in enumerate(row) if x != 0] for row in left.tolist()]
    columns = [{j: (y, operations.size(y)) for j, y in enumerate(row) if y != 0} for row in right.T.tolist()]
    operations.require_formula_size(
        sum(size + column[j][1] for row in rows for column in columns for j, _, size in row if j in column)
    )
    return checked(
        _Matrix([[sp.Add(*(x * c[j][0] for j, x, _ in row if j in c)) for c in columns] for row in rows])
    )


def solved(matrix: sp.ImmutableMatrix, right: sp.ImmutableMatrix) -> sp.ImmutableMatrix:
    """matrix^-1 right, in short formulas. Raises ZeroDivisionError if the matrix is singular at all times."""
    require_size(*matrix.shape)
    first, second = rational_matrix(matrix), rational_matrix(right)
    if first is not None and second is not None:
        return _Matrix(*right.shape, list(map(to_sympy, first.solve(second).entries())))
    if matrix.is_diagonal() and not any(FunctionField(x)(x).is_zero() for x in matrix.diagonal()):
        return _Matrix(*right.shape, lambda i, j: right[i, j] / matrix[i, i])
    # Only the inverse goes through the field, which would rewrite (-1)^k and cannot see into a switch.
    parts = [x for x in matrix.atoms(sp.Pow, *SWITCHES) if not (x.is_Pow and x.exp.is_Rational)]
    hidden = {part: sp.Dummy() for part in sorted(parts, key=sp.default_sort_key)}
    masked = matrix.xreplace(hidden)
    if len(masked.free_symbols) > limits.INVERSE_SYMBOLS and matrix.rows > 5:
        raise InputLimitError(
            f"the inverse of a {_size(matrix)} matrix is past the limit of {limits.INVERSE_SYMBOLS} "
            "parameters; give some of them values."
        )
    inverse = tidy_matrix(linear.inverse(FunctionField(masked).matrix(masked)))
    return product(inverse.xreplace({name: part for part, name in hidden.items()}), right)


def left_quotient(divisor: Value, value: Value) -> Value:
    r"""divisor \ value"""
    if not is_matrix(_lone(divisor)):
        return product(operations.power(_lone(divisor), sp.S.NegativeOne), value)
    if divisor.rows != divisor.cols:
        raise ModelError(f"a {_size(divisor)} matrix has no inverse; write ./ to divide entry by entry.")
    if not (isinstance(divisor, _Matrix) and isinstance(value, _Matrix) and value.rows == divisor.rows):
        if shape_of(value)[0] != divisor.rows:
            raise ModelError(
                f"a {_size(value)} value cannot be divided by a {_size(divisor)} matrix; write inv( ) for "
                "the inverse, or ./ to divide entry by entry."
            )
        return product(inverse(divisor), value)
    try:
        return checked(solved(divisor, value))
    except ZeroDivisionError:
        raise ModelError("the matrix is singular, so it has no inverse; correct it.") from None


def quotient(value: Value, divisor: Value) -> Value:
    """value / divisor"""
    if not is_matrix(_lone(divisor)):
        return product(value, operations.power(_lone(divisor), sp.S.NegativeOne))
    return transpose(left_quotient(transpose(divisor), transpose(value)))


def inverse(value: Value) -> Value:
    if is_matrix(value) and not isinstance(value, _Matrix) and value.is_square:
        return sp.Inverse(value)
    return left_quotient(value, _Matrix.eye(value.rows) if is_matrix(value) else sp.S.One)


def transpose(value: Value) -> Value:
    return value.T if is_matrix(value) else value


def power(base: Value, exponent: Value) -> Value:
    exponent = scalar(exponent)
    if not is_matrix(_lone(base)):
        return operations.power(_lone(base), exponent)
    if not (exponent.is_Integer and base.is_square):
        raise ModelError(
            "only a square matrix has powers, and whole ones; write .^ for those of its entries."
        )
    if abs(exponent) > limits.EXPONENT:
        raise InputLimitError(f"the exponent is past the limit of {limits.EXPONENT}; lower it.")
    if exponent < 0:
        return power(inverse(base), -exponent)
    if exponent < 2:
        return base if exponent else _Matrix.eye(base.rows)
    half = power(base, exponent // 2)
    return product(product(half, half), base) if exponent % 2 else product(half, half)


def entrywise(function: Callable[..., sp.Expr], *values: Value) -> Value:
    """The function of scalars, or of the entries of matrices of one shape."""
    shapes = {shape_of(value) for value in values} - {(1, 1)}
    if not shapes:
        return function(*map(scalar, values))
    if len(shapes) > 1:
        raise ModelError(f"the shapes {' and '.join(map(_size, values))} differ; give them one shape.")
    rows, columns = shapes.pop()
    entries = [
        flat(_explicit(value)) if shape_of(value) != (1, 1) else [scalar(value)] * (rows * columns)
        for value in values
    ]
    return _Matrix(rows, columns, list(map(function, *entries)))


def blocks(rows: list[list[Value]]) -> Value:
    """[a b; c d] of scalars or matrices. A 0 grows to the shape that its row and column leave for it."""
    if not any(is_matrix(item) for row in rows for item in row):
        _require_even([len(row) for row in rows])
        return _Matrix(rows)
    grid = [[_grown(item, row, j, rows) for j, item in enumerate(row)] for row in rows]
    for number, row in enumerate(grid, 1):
        if len({item.rows for item in row}) > 1:
            raise ModelError(
                f"the blocks of row {number} are {', '.join(map(_size, row))}; give them one height, "
                "with eye(n) for an identity and zeros(m, n) for zeros."
            )
    widths = [sum(item.cols for item in row) for row in grid]
    _require_even(widths)
    is_listed = all(item.shape == (1, 1) for row in grid for item in row)  # its text is as long as its work
    require_size(
        sum(row[0].rows for row in grid), widths[0], limits.NUMERIC_STATES if is_listed else limits.STATES
    )
    if all(isinstance(item, _Matrix) for row in grid for item in row):
        return _Matrix.vstack(*(_Matrix.hstack(*row) for row in grid))
    return grid[0][0] if len(grid) == len(grid[0]) == 1 else sp.BlockMatrix(grid)


def _grown(item: Value, row: list[Value], place: int, rows: list[list[Value]]) -> Value:
    if item is not sp.S.Zero:
        return _boxed(item)
    height = max(shape_of(other)[0] for other in row)
    # [0 0 0; 1 eye(2)] keeps MATLAB's meaning: a 0 widens only beside as many blocks in every row.
    is_grid = all(len(other) == len(row) for other in rows)
    is_filled = len({sum(shape_of(x)[1] for x in other) for other in rows}) == 1 and all(
        len({shape_of(x)[0] for x in other}) == 1 for other in rows
    )
    width = max(shape_of(other[place])[1] for other in rows) if is_grid and not is_filled else 1
    return _Matrix.zeros(height, width)


def _require_even(widths: list[int]) -> None:
    for number, width in enumerate(widths, 1):
        if width != widths[0]:
            raise ModelError(
                f"row {number} has {counted(width, 'entry')} but row 1 has {widths[0]}. "
                "Inside [ ] a space separates entries, so write products with *, and use commas."
            )


def _filled(entry: Callable[[int, int], int], rows: Value, columns: Value | None = None) -> Value:
    sizes = list(_explicit(rows)) if columns is None else [scalar(rows), scalar(columns)]
    if len(sizes) > 2 or not all(size.is_Integer and size > 0 for size in sizes):
        raise ModelError(f"the size is {brief(sizes)}; give one or two positive whole numbers.")
    require_size(sizes[0], sizes[-1])
    return _Matrix(sizes[0], sizes[-1], entry)


def _block_diagonal(*values: Value) -> Value:
    require_size(*map(sum, zip(*map(shape_of, values), strict=True)))
    return _Matrix(sp.diag(*map(_explicit, values)))


def _diagonal(*values: Value) -> Value:
    """diag([a b]), diag([a b], offset) and diag(M) as in MATLAB, and diag(a, b) as in books."""
    first = _explicit(values[0])
    if len(values) == 1 and 1 not in first.shape:
        return first.diagonal().T
    offset = values[1] if len(values) == 2 else sp.S.Zero
    if len(values) > 2 or not (is_matrix(values[0]) and 1 in first.shape and offset.is_Integer):
        return _block_diagonal(*values)
    size = len(first) + abs(offset)
    require_size(size, size)
    return _Matrix(size, size, lambda i, j: first[min(i, j)] if j - i == offset else 0)


def _kronecker(left: Value, right: Value) -> Value:
    require_size(*(a * b for a, b in zip(shape_of(left), shape_of(right), strict=True)))
    return checked(_Matrix(sp.kronecker_product(_explicit(left), _explicit(right))))


def _norm(vector: Value) -> sp.Expr:
    if 1 not in shape_of(vector):
        raise ModelError(f"norm takes a vector, not a {_size(vector)} matrix; write the formula out.")
    return operations.power(total([x**2 for x in _explicit(vector)]), sp.S.Half)


def _derivative(value: Value, order: Value = sp.S.One) -> Value:
    if order not in range(1, _HIGHEST_DERIVATIVE + 1):
        raise ModelError(
            f"diff is by time, and takes an order from 1 to {_HIGHEST_DERIVATIVE}; write diff(x, 2)."
        )
    if any(signal.has(k) and not signal.has(t) for signal in value.atoms(AppliedUndef)):
        raise ModelError("diff is the derivative by t; for a signal in k, write h(k + 1) - h(k).")
    if order != 1:
        value = _derivative(value, order - 1)
    if any(part.has(t) for part in value.atoms(*SWITCHES)):
        raise ModelError("diff cannot differentiate a jump or a kink; write the derivative with piecewise.")
    operations.require_formula_size(10 * operations.size(value))
    return value.diff(t)


# name: (function, the least and the most arguments)
MATRIX_FUNCTIONS: dict[str, tuple[Callable[..., Value], int, int]] = {
    "eye": (partial(_filled, lambda i, j: int(i == j)), 1, 2),
    "zeros": (partial(_filled, lambda i, j: 0), 1, 2),
    "ones": (partial(_filled, lambda i, j: 1), 1, 2),
    "diag": (_diagonal, 1, limits.STATES),
    "blkdiag": (_block_diagonal, 1, limits.STATES),
    "kron": (_kronecker, 2, 2),
    "inv": (inverse, 1, 1),
    "transpose": (transpose, 1, 1),
    "norm": (_norm, 1, 1),
    "hypot": (lambda *sides: _norm(blocks([list(sides)])), 2, 3),
    "atan2": (partial(entrywise, angle), 2, 2),
    "diff": (_derivative, 1, 2),
}
