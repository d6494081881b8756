"""Discs around the eigenvalues of a long product of matrices, each narrow beside its own eigenvalue.

The factors need no more digits than the answer, however far apart the eigenvalues lie. Approximate periodic
eigenvectors V_k turn each factor into I + F_k with a small F_k. Nothing about them is trusted: only F_k is
enclosed. docs/proofs.md holds the proof, with the same letters.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from flint import acb, acb_mat, arb, arb_mat
from numpy.typing import NDArray

from symobs import progress
from symobs.precision import precision
from symobs.proof.kernel.arithmetic import magnitude, ordered_product, scaled
from symobs.proof.kernel.root_discs import Disc, on_real_axis

_ENORMOUS = 10**12
_FEW_STATES = 6

Powers = NDArray[np.int64]  # of 2


class CycleGuess(NamedTuple):
    """In states divided by 2^powers: the eigenvalues, and the eigenvectors before the factors `starts`."""

    powers: list[int]
    mu: list[acb]
    starts: list[int]
    V: list[acb_mat]


def cyclic_discs(factors: Sequence[arb_mat], guess: CycleGuess) -> list[Disc] | None:
    """One disc for each eigenvalue of factors[-1] ... factors[0]; None if the guess is too poor."""
    factors, cuts = scaled(factors, guess.powers), list(pairwise([*guess.starts, len(factors)]))
    assert cuts[0][0] == 0 and all(first < last for first, last in cuts) and len(cuts) == len(guess.V)
    mu = [(+z).mid() for z in guess.mu]
    V = [(vectors * 1).mid() for vectors in guess.V]
    V.append(V[0] * acb_mat([[z if i == j else 0 for j in range(len(mu))] for i, z in enumerate(mu)]))
    F = []
    for k, (first, last) in enumerate(cuts):
        progress.report("Enclosing the multipliers", k / len(cuts))
        step = acb_mat(ordered_product(factors[first:last]))
        F.append(_solved(V[k + 1], step * V[k] - V[k + 1]))
    with precision(30):
        a, F_sizes = magnitudes(V).max(axis=1), magnitudes(F)
    if max(F_sizes.max(), 4 * np.abs(a).max()) >= _ENORMOUS:
        return None
    a = a[:-1]
    return _discs(mu, a, (F_sizes - a[:, None, :]).max(axis=2) + math.ceil(math.log2(len(mu))))


def _solved(V: acb_mat, right: acb_mat) -> acb_mat:
    """V^-1 right. Elimination in balls loses two bits for each row, unless the matrix is near I.

    So both sides are first multiplied by a guess S at the inverse. A singular S V gives no finite ball.
    """
    if V.nrows() > _FEW_STATES:
        S = V.solve(V**0, nonstop=True, algorithm="approx").mid()
        V, right = S * V, S * right
    return V.solve(right, nonstop=True, algorithm="lu")


def magnitudes(matrices: Sequence[acb_mat]) -> Powers:
    """Each entry is at most 2 to this power, unless that is _ENORMOUS."""
    sizes = [max(-_ENORMOUS, min(magnitude(x), _ENORMOUS)) for matrix in matrices for x in matrix.entries()]
    return np.array(sizes, dtype=np.int64).reshape(len(matrices), matrices[0].nrows(), -1)


def _reaches(mu: list[acb], a: Powers, e: Powers, c: int) -> list[arb]:
    """S_j: a multiplier of at most twice the size of mu_c lies within S_j of some mu_j."""
    sources = e + a[:, [c]]
    before = np.maximum.accumulate(np.vstack([np.full(len(mu), -4 * _ENORMOUS), sources[:-1]]))
    after = np.maximum.accumulate(sources[::-1])[::-1]
    sizes = magnitudes([acb_mat([mu])]).ravel()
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
