"""Real matrices with given poles, which a method makes the loop equivalent to."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import accumulate

import numpy as np
import sympy as sp
from flint import fmpq_mat

from symobs.algebra import linear
from symobs.algebra.balls import approximate, rational
from symobs.algebra.field import Array, FunctionField
from symobs.algebra.symbols import Matrix
from symobs.algebra.tidy import tidy_matrix
from symobs.errors import DesignError
from symobs.reading.poles import Poles, grouped, real_and_imaginary
from symobs.reading.polynomials import real_factors


def target_blocks(poles: Poles, chains: int, *, rootless: bool = True) -> list[Matrix]:
    """The diagonal blocks of F. A repeated pole is split over at most `chains` Jordan blocks.

    If `rootless`, the roots of one polynomial get its companion matrix.
    """
    groups = [tuple(sorted(group, key=str)) for group in (real_factors if rootless else grouped)(poles)]
    blocks = []
    for group in dict.fromkeys(groups):
        a, b = real_and_imaginary(group[0])
        if len(group) > 2 or (len(group) == 2 and b == 0):
            cell = sp.Matrix(*companion_steps([len(group)], [group]))
        else:
            cell = sp.Matrix([[a]] if len(group) == 1 else [[a, b], [-b, a]])
        count = groups.count(group)
        for chain in range(min(count, chains)):
            length = len(range(chain, count, chains))
            block = cell if length == 1 else sp.diag(*[cell] * length)
            for row in range(block.rows - cell.rows):
                block[row, row + cell.rows] = 1
            blocks.append(Matrix(block))
    return blocks


def companion_steps(lengths: Sequence[int], groups: list[Poles], period: int = 1) -> list[Matrix]:
    """Matrices whose product has the poles, each with a companion block for each chain.

    The row at the end of a chain holds minus its coefficients. They are polynomials in the poles, and the
    same fractions in all steps but the first.
    """
    field, size = FunctionField(groups), sum(lengths)
    first, later = field.zeros(size, size), field.zeros(size, size)
    for block, share in _shared_out(lengths, groups):
        wanted = np.array(linear.polynomial_with_roots(list(map(field, share)))[:-1])
        rows = (wanted, wanted) if period == 1 else _over_steps(wanted, share, period)
        for M, a in zip((first, later), rows, strict=True):
            M[block[:-1], block[1:]] = field.one
            M[block[-1], block] = -a
    return [tidy_matrix(first), *([tidy_matrix(later)] * (period - 1) if period > 1 else [])]


def _shared_out(lengths: Sequence[int], groups: list[Poles]) -> list[tuple[list[int], list[sp.Expr]]]:
    """The places of each block, and its poles. Chains are joined where a group of poles needs the room."""
    blocks = [list(range(end - size, end)) for end, size in zip(accumulate(lengths), lengths, strict=True)]
    while True:
        shares: list[list[sp.Expr]] = [[] for _ in blocks]
        for group in sorted(groups, key=len, reverse=True):
            room = [len(block) - len(share) for block, share in zip(blocks, shares, strict=True)]
            if max(room) < len(group):
                break
            # Equal poles go to different chains where they can, which spares the loop a Jordan block.
            roomy = [j for j, free in enumerate(room) if free >= len(group)]
            shares[min(roomy, key=lambda j: (shares[j].count(group[0]), -room[j]))] += group
        else:
            return list(zip(blocks, shares, strict=True))
        first, second = [block for block, free in zip(blocks, room, strict=True) if free][:2]
        blocks.remove(second)
        first += second


def _over_steps(wanted: Array, poles: Sequence[sp.Expr], period: int) -> tuple[Array, Array]:
    """The coefficients of the first step and of the later ones, for the `wanted` ones of their product.

    The product's coefficients are affine in those of one step, so that step takes up what the others miss.
    """
    field, size = wanted[0].field, len(wanted)

    def companion(a: Sequence[sp.Rational]) -> fmpq_mat:
        return fmpq_mat([*np.eye(size, dtype=int)[1:].tolist(), [-rational(x) for x in a]])

    for later in _later_steps(poles, period):
        rest = companion(later) ** (period - 1)
        trials = [later, *([x + int(i == j) for j, x in enumerate(later)] for i in range(size))]
        own, *moved = (
            np.array([field.number(x) for x in (companion(a) * rest).charpoly().coeffs()[:-1]])
            for a in trials
        )
        rows, pivots = linear.row_reduce(np.column_stack([*(x - own for x in moved), wanted - own]))
        if size not in pivots:
            first = np.array(list(map(field, later)))
            first[pivots] += rows[:, -1]
            return linear.reduced(first), np.array(list(map(field, later)))
    raise DesignError(cause="No steps were found whose product has the poles", remedy="please report this")


def _later_steps(poles: Sequence[sp.Expr], period: int) -> Iterator[list[sp.Rational]]:
    """Coefficients for all steps but one, best first. The last always serves: its powers stay cyclic."""
    s = sp.Dummy()
    choices = [s ** len(poles) - 1, (s - 1) ** len(poles)]
    if all(pole.is_number for pole in poles):
        roots = (_short_root(approximate(pole), period) for pole in poles)
        choices.insert(0, sp.expand(sp.prod(s - root for root in roots)))
    return (sp.Poly(x, s).all_coeffs()[:0:-1] for x in choices if not x.has(sp.I))


def _short_root(pole: complex, period: int) -> sp.Expr:
    """Short fractions near a root of that order, which is real for a real pole."""
    size = abs(pole) ** (1 / period)
    if not 1e-100 < size < 1e100:
        return sp.S.Zero
    root = pole ** (1 / period) if pole.imag else complex(-size if pole.real < 0 and period % 2 else size)
    parts = (Fraction(x).limit_denominator(int(4 * period / min(size, 1))) for x in (root.real, root.imag))
    real, imaginary = map(sp.Rational, parts)
    return real + sp.I * imaginary
