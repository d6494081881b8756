"""Discrete plants whose number of inputs or outputs changes from step to step.

Inside, each step is padded with zeros to the widest, so that no method needs to know. A gain goes back to the
user in the shapes of the steps.
"""

from collections.abc import Mapping

from symobs.algebra.symbols import Matrix, flat

Steps = tuple[Matrix, ...]
Widths = Mapping[str, tuple[int, ...]]  # of B and of C at each step, where that changes


def uneven_widths(matrices: Mapping[str, Steps]) -> Widths:
    widths = {name: tuple(step.shape[name == "B"] for step in matrices.get(name, ())) for name in "BC"}
    return {name: counts for name, counts in widths.items() if len(set(counts)) > 1}


def resized(step: Matrix, rows: int, columns: int) -> Matrix:
    """Cut, or filled up with zeros."""
    if step.shape == (rows, columns):
        return step
    entries = flat(step)
    return Matrix(
        rows, columns, lambda i, j: entries[i * step.cols + j] if i < step.rows and j < step.cols else 0
    )


def padded(steps: Steps) -> Steps:
    rows, columns = map(max, zip(*(step.shape for step in steps), strict=True))
    return tuple(resized(step, rows, columns) for step in steps)
