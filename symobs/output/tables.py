"""The code of a matrix, in any of the languages."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from symobs.algebra.jets import Part
from symobs.numerics.arguments import Arguments
from symobs.numerics.evaluate import checked_program
from symobs.numerics.languages import C99, MATLAB, NUMPY
from symobs.systems.varying import Varying

LANGUAGES = {".py": NUMPY, ".c": C99, ".m": MATLAB}


@dataclass(frozen=True)
class Table:
    """The code of a matrix: assignments, and then a row of entries for each step."""

    shape: tuple[int, int]
    lines: Sequence[tuple[str, str]]
    rows: Sequence[Sequence[str]]
    is_fixed: bool  # all entries are numbers
    index: str | None = None  # the argument that picks the row
    cycle: int = 0  # if the rows are not steps, but the series of each entry over so many steps

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]


def table_of(parts: Sequence[Part], shape: tuple[int, int], arguments: Arguments, suffix: str) -> Table:
    """The code of one or more steps of that shape."""
    (program, _), text = checked_program(parts, arguments), LANGUAGES[suffix].text
    rows = np.array(list(map(text, program.outputs)), dtype=object).reshape(-1, shape[0] * shape[1] or 1)
    is_fixed = all(isinstance(value, float) for value in program.outputs)
    return Table(shape, [(name, text(value)) for name, value in program.lines], rows.tolist(), is_fixed)


def matrix_table(matrix: Varying, arguments: Arguments, suffix: str) -> Table:
    matrix = matrix.over(1) if matrix.count > 1 and matrix.is_constant else matrix
    if matrix.sources or not np.isfinite(matrix.doubles).all():
        table = table_of(matrix.presented.parts, matrix.shape, arguments, suffix)
    else:
        rows = matrix.doubles.reshape(matrix.count, -1).tolist()
        table = Table(matrix.shape, (), [list(map(repr, row)) for row in rows], is_fixed=True)
    return replace(table, index="k" if matrix.discrete else None)
