"""Discs around the eigenvalues of a long product of matrices, each narrow beside its own eigenvalue.

The factors need no more digits than the answer, however far apart the eigenvalues lie. Approximate periodic
eigenvectors V_k turn each factor into I + F_k with a small F_k. Nothing about them is trusted: only F_k is
enclosed. docs/certificate.md holds the proof, with the same letters.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from flint import acb, acb_mat, arb, arb_mat
from numpy.typing import NDArray

from symobs import progress
from symobs.numerics.intervals import balancing
from symobs.precision import precision
from symobs.proof.kernel.arithmetic import magnitude, ordered_product, powers_of_two
from symobs.proof.kernel.root_discs import Disc, on_real_axis

_MERGED_SPREAD = 6  # bits; factors whose product is this well conditioned count as one
_MOST_GUESS_BITS = 2**20
_ENORMOUS = 10**12

Powers = NDArray[np.int64]  # of 2


@dataclass(frozen=True)
class _Product:
    """An estimate of the product of factors[first:last], whose condition number is about 2^spread."""

    first: int
    last: int
    matrix: arb_mat
    spread: int
    bits: int
    halves: tuple["_Product", "_Product"] | None = None


def estimated_eigenvalues(factors: Sequence[arb_mat], bits: int) -> list[acb] | None:
    """The eigenvalues of the product of the midpoints, unproved. None if a factor is singular."""
    whole = _estimate(factors, 0, len(factors), bits)
    if whole is None:
        return None
    with precision(whole.bits):
        return [mu.mid() for mu in acb_mat(whole.matrix).eig(algorithm="approx")]


def cyclic_discs(factors: Sequence[arb_mat], bits: int) -> list[Disc] | None:
    """One disc for each eigenvalue of factors[-1] ... factors[0], which are good to about 2^-bits.

    None if a factor is singular, or the eigenvectors are too nearly dependent for these bits.
    """
    bits += 30
    with precision(bits):
        factors = _balanced(factors)
    whole = _estimate(factors, 0, len(factors), bits)
    if whole is None:
        return None
    with precision(whole.bits):
        estimates, vectors = acb_mat(whole.matrix).eig(right=True, algorithm="approx")
    nodes = _periodic_vectors(whole, vectors.mid())
    with precision(bits):
        mu = [(+estimate).mid() for estimate in estimates]
        V = [(vectors * 1).mid() for _, vectors in nodes]
        V.append(V[0] * acb_mat([[z if i == j else 0 for j in range(len(mu))] for i, z in enumerate(mu)]))
        F = []
        for k, (node, _) in enumerate(nodes):
            progress.report("Enclosing the multipliers", k / len(nodes))
            step = acb_mat(ordered_product(factors[node.first : node.last]))
            F.append(V[k + 1].solve(step * V[k] - V[k + 1], nonstop=True, algorithm="lu"))
    with precision(30):
        a, F_sizes = _magnitudes(V).max(axis=1), _magnitudes(F)
    if max(F_sizes.max(), 4 * np.abs(a).max()) >= _ENORMOUS:
        return None
    a = a[:-1]
    e = (F_sizes - a[:, None, :]).max(axis=2) + math.ceil(math.log2(len(mu)))
    with precision(bits):
        return _discs(mu, a, e)


def _magnitudes(matrices: Sequence[acb_mat]) -> Powers:
    """Each entry is at most 2 to this power, unless that is _ENORMOUS."""
    sizes = [max(-_ENORMOUS, min(magnitude(x), _ENORMOUS)) for matrix in matrices for x in matrix.entries()]
    return np.array(sizes, dtype=np.int64).reshape(len(matrices), matrices[0].nrows(), -1)


def _balanced(factors: Sequence[arb_mat]) -> Sequence[arb_mat]:
    """Similar factors, in states of like size."""
    with precision(30):
        sizes = _magnitudes(factors[:: 1 + len(factors) // 8])
    relative = np.maximum(sizes - sizes.max(axis=(1, 2), keepdims=True), -1000)
    powers = balancing(np.exp2(relative.astype(float)).sum(axis=0))
    if max(powers) - min(powers) < 3:
        return factors
    down, up = powers_of_two([-power for power in powers]), powers_of_two(powers)
    return [down * factor * up for factor in factors]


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


def _reaches(mu: list[acb], a: Powers, e: Powers, c: int) -> list[arb]:
    """S_j: a multiplier of at most twice the size of mu_c lies within S_j of some mu_j."""
    sources = e + a[:, [c]]
    before = np.maximum.accumulate(np.vstack([np.full(len(mu), -4 * _ENORMOUS), sources[:-1]]))
    after = np.maximum.accumulate(sources[::-1])[::-1]
    sizes = _magnitudes([acb_mat([mu])]).ravel()
    largest = (a - a[:, [c]] + np.maximum(before + sizes[c] + 1, after + sizes)).max(axis=0)
    return [arb((len(a), int(power))) for power in largest]


def _discs(mu: list[acb], a: Powers, e: Powers) -> list[Disc] | None:
    """Circles that no multiplier crosses as the F_k grow from 0. Each holds as many as it holds of the mu."""
    circles: list[tuple[acb, arb, list[int]]] = []
    for c, centre in enumerate(mu):
        if any(c in inside for _, _, inside in circles):
            continue
        reaches, gaps = _reaches(mu, a, e, c), [abs(z - centre) for z in mu]
        radius, inside = arb(0), []
        while met := [j for j in range(len(mu)) if j not in inside and not gaps[j] - reaches[j] > radius]:
            inside += met
            radius = (max((gaps[j] + reaches[j]).upper() for j in inside) * 1.01).upper()
        if not radius < abs(centre):
            return None
        circles = [circle for circle in circles if not set(circle[2]) <= set(inside)]
        if not all(abs(centre - other) > radius + reach for other, reach, _ in circles):
            return None
        circles.append((centre, radius, inside))
    discs = [on_real_axis(centre, radius) for centre, radius, inside in circles for _ in inside]
    return discs if len(discs) == len(mu) else None
