"""Guess the eigenvalues of a long product of matrices, and its eigenvectors carried along the product."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from flint import acb_mat, arb_mat

from symobs import progress
from symobs.precision import precision
from symobs.proof.kernel.arithmetic import magnitude, scaled
from symobs.proof.kernel.product_discs import CycleGuess, magnitudes
from symobs.proof.search.scales import balancing

_MERGED_SPREAD = 6  # bits; factors whose product is this well conditioned count as one
_MOST_GUESS_BITS = 2**20


@dataclass(frozen=True)
class _Product:
    """An estimate of the product of factors[first:last], whose condition number is about 2^spread."""

    first: int
    last: int
    matrix: arb_mat
    spread: int
    bits: int
    halves: tuple["_Product", "_Product"] | None = None


def guessed_cycle(factors: Sequence[arb_mat], bits: int) -> CycleGuess | None:
    """For factors[-1] ... factors[0], at `bits`. None if a factor is singular."""
    powers = _balancing_powers(factors)
    with precision(bits):
        factors = scaled(factors, powers)
    whole = _estimate(factors, 0, len(factors), bits)
    if whole is None:
        return None
    with precision(whole.bits):
        estimates, vectors = acb_mat(whole.matrix).eig(right=True, algorithm="approx")
    nodes = _periodic_vectors(whole, vectors.mid())
    return CycleGuess(powers, estimates, [node.first for node, _ in nodes], [V for _, V in nodes])


def _balancing_powers(factors: Sequence[arb_mat]) -> list[int]:
    """The powers of 2 that give the states a like size."""
    with precision(30):
        sizes = magnitudes(factors[:: 1 + len(factors) // 8])
    relative = np.maximum(sizes - sizes.max(axis=(1, 2), keepdims=True), -1000)
    powers = balancing(np.exp2(relative.astype(float)).sum(axis=0))
    return powers if max(powers) - min(powers) >= 3 else [0] * len(powers)


def _estimate(factors: Sequence[arb_mat], first: int, last: int, bits: int) -> _Product | None:
    """By halves. Each product gets the digits that its spread takes, so only the last few have many."""
    halves = None
    if last - first > 1:
        early = _estimate(factors, first, (first + last) // 2, bits)
        late = early and _estimate(factors, (first + last) // 2, last, bits)
        if early is None or late is None or early.spread + late.spread > _MOST_GUESS_BITS:
            return None
        progress.report("Estimating the multipliers", last / len(factors))
        halves, bits = (early, late), bits + early.spread + late.spread
    with precision(bits):
        matrix = (halves[1].matrix * halves[0].matrix if halves else factors[first]).mid()
        n = matrix.nrows()
        inverse = matrix.solve(matrix**0, nonstop=True, algorithm="approx")
    with precision(30):  # the product of their Frobenius norms is n at the least
        squares = (matrix * matrix.transpose()).trace() * (inverse * inverse.transpose()).trace()
        spread = magnitude(squares / n**2) // 2
    if not 0 <= spread < bits:
        return None
    if halves and max(spread, halves[0].spread, halves[1].spread) <= _MERGED_SPREAD:
        halves = None if halves[0].halves is None is halves[1].halves else halves
    return _Product(first, last, matrix, spread, bits + (0 if halves else spread), halves)


def _periodic_vectors(product: _Product, vectors: acb_mat) -> list[tuple[_Product, acb_mat]]:
    """The parts of a product that are not halved, each with the vectors carried to its start."""
    if product.halves is None:
        return [(product, vectors)]
    early, late = product.halves
    with precision(product.bits):
        middle = (acb_mat(early.matrix) * vectors).mid()
    return _periodic_vectors(early, vectors) + _periodic_vectors(late, middle)
