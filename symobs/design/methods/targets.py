"""A real constant matrix F with given eigenvalues, for the Sylvester equations."""

import sympy as sp

from symobs.algebra.symbols import Matrix
from symobs.reading.poles import Poles, grouped, real_and_imaginary


def target_blocks(poles: Poles, chains: int) -> list[Matrix]:
    """The diagonal blocks of F. A repeated pole is split over at most `chains` Jordan blocks."""
    groups = [tuple(sorted(group, key=str)) for group in grouped(poles)]
    blocks = []
    for group in dict.fromkeys(groups):
        a, b = real_and_imaginary(group[0])
        cell = sp.Matrix([[a]] if len(group) == 1 else [[a, b], [-b, a]])
        count = groups.count(group)
        for chain in range(min(count, chains)):
            length = len(range(chain, count, chains))
            block = cell if length == 1 else sp.diag(*[cell] * length)
            for row in range(block.rows - cell.rows):
                block[row, row + cell.rows] = 1
            blocks.append(Matrix(block))
    return blocks
