"""The code of a matrix, in any of the languages."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from symobs.algebra.jets import Part
from symobs.algebra.symbols import flat, t
from symobs.errors import ModelError
from symobs.numerics.arguments import Arguments
from symobs.numerics.evaluate import checked_program
from symobs.numerics.languages import C99, MATLAB, NUMPY
from symobs.systems.nonlinear import Function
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


def function_table(name: str, function: Function, arguments: Arguments, suffix: str) -> Table:
    """The code of a function of the time t, and of the vectors x and u if it has variables."""
    if function.formula is None:
        raise ModelError(
            f"{name} is a Python function that gives no formula, so it cannot be exported; write it as text, "
            "or with numpy's elementary functions and no tests."
        )
    own = copy(arguments)  # it shares the names in code, and the signals
    own.parameters, own.discrete, own.clock = [*arguments.parameters, *function.names], False, t
    table = table_of(flat(function.formula), (function.size, 1), own, suffix)
    entries = [
        (own.variable(x.name), f"{vector}({j + 1})" if suffix == ".m" else f"{vector}[{j}]")
        for vector, variables in zip("xu", function.variables, strict=False)
        for j, x in enumerate(variables)
        if function.formula.has(x)
    ]
    return replace(table, lines=[*entries, *table.lines])
