"""Discrete plants whose number of states, inputs or outputs changes from step to step.

Inside, each step is padded with zeros to the widest, so that no method needs to know. A gain goes back to the
user in the shapes of the steps.
"""

from collections.abc import Mapping, Sequence
from math import lcm

from symobs.algebra.symbols import Matrix, flat
from symobs.systems.varying import Varying

Widths = Mapping[
    str, tuple[int, ...]
]  # the states (A), inputs (B) and outputs (C) at each step, if they change


def uneven_widths(matrices: Mapping[str, Varying]) -> Widths:
    widths = {
        name: tuple(x[name != "C"] for x in matrices[name].shapes) for name in "ABC" if name in matrices
    }
    return {name: counts for name, counts in widths.items() if len(set(counts)) > 1}


def true_sizes(widths: Widths, name: str) -> tuple[Sequence[int] | None, Sequence[int] | None]:
    """The rows and the columns of A, B, C, D, L or K at each step; None for those that do not change."""
    x, u, y = map(widths.get, "ABC")
    later = x and (*x[1:], x[0])
    return {"A": (later, x), "B": (later, u), "C": (y, x), "D": (y, u), "L": (later, y), "K": (u, x)}.get(
        name, (None, None)
    )


def _resized(step: Matrix, rows: int, columns: int) -> Matrix:
    """Cut, or filled up with zeros."""
    if step.shape == (rows, columns):
        return step
    entries = flat(step)
    return Matrix(
        rows, columns, lambda i, j: entries[i * step.cols + j] if i < step.rows and j < step.cols else 0
    )


def padded(matrix: Varying) -> Varying:
    """With every step as large as the largest."""
    if matrix.count == 1 or len(shapes := set(matrix.shapes)) == 1:
        return matrix
    rows, columns = map(max, zip(*shapes, strict=True))
    return matrix.each(lambda step: _resized(step, rows, columns))


def unpadded(matrix: Varying, rows: Sequence[int] | None, columns: Sequence[int] | None) -> Varying:
    """With so many rows and columns at each step. None leaves them as they are."""
    if rows is None and columns is None:
        return matrix
    steps = matrix.over(lcm(matrix.count, len(rows or [0]), len(columns or [0]))).steps
    return Varying(
        (
            _resized(
                x, rows[j % len(rows)] if rows else x.rows, columns[j % len(columns)] if columns else x.cols
            )
            for j, x in enumerate(steps)
        ),
        discrete=True,
    )
