"""Solve Y' = A(s) Y, Y(0) = I on many steps at once, with a proven bound on the error of each entry.

docs/proofs.md holds the proof, with the same letters.
"""

import numpy as np

from symobs import progress
from symobs.proof.extensions.batch import limbs
from symobs.proof.extensions.batch.wave_polynomials import Polynomials
from symobs.proof.extensions.intervals import Floats, exponential_bound, rounded_up

LARGEST_NORM = 12  # of A on a step. Y is then at most exp(12), and fits its first limb


def flows(A: Polynomials) -> Polynomials:
    """The transition matrices from s = 0, with the axes (step, row, column)."""
    count, _, n, _, length = A.terms.shape
    Y, equations = _taylor_terms(A.terms)
    # Each term k of Y' - A Y is what one division left over, and the products of limbs that were left out.
    residual = equations * (equations + 1) / 2 * limbs.unit(count) + limbs.dropped(
        count, n * length * Y.shape[-1]
    )
    rho = residual + A.error @ limbs.size(Y, axis=-1)
    return Polynomials(Y, rounded_up(exponential_bound(rounded_up(A.size())) @ rho))


def _taylor_terms(A: Floats) -> tuple[Floats, int]:
    """Y with (k + 1) Y_(k+1) = sum of A_j Y_(k-j), and the number of k for which that sum is not empty.

    Late terms are small, so their first limbs are 0. Leaving those out saves nine tenths of the work.
    """
    count, steps, n, _, length = A.shape
    is_long = count * n * length > limbs.MOST_PRODUCTS
    A_lengths = [np.flatnonzero(limb.any(axis=(0, 1, 2))).max(initial=-1) + 1 for limb in A]
    # A_(length-1) ... A_0 side by side, and Y_0, Y_1, ... one below the other.
    wide = np.ascontiguousarray(A[..., ::-1].swapaxes(-1, -2)).reshape(count, steps, n, length * n)
    tall = np.zeros((count, steps, (length + 8) * n, n))
    tall[0, :, :n] = np.eye(n)
    Y_lengths = [1] + [0] * (count - 1)
    pairs = [(i, j) for i in range(count) for j in range(count) if i + j <= count and A_lengths[i]]
    k = 0
    while True:
        progress.checkpoint()
        sums, is_empty = np.zeros((count + 1, steps, n, n)), True
        for i, j in pairs:
            low, high = max(0, k + 1 - A_lengths[i]), Y_lengths[j]
            if low < high:
                shift = length - 1 - k
                left, right = (
                    wide[i, :, :, (low + shift) * n : (high + shift) * n],
                    tall[j, :, low * n : high * n],
                )
                if is_long:
                    limbs.add_product(sums, i + j, left, right)
                else:
                    sums[i + j] += left @ right
                is_empty = False
        if is_empty:
            terms = tall[:, :, : max(Y_lengths) * n].reshape(count, steps, -1, n, n)
            return np.moveaxis(terms, 2, -1), k
        k += 1
        term = limbs.rounded_quotient(sums, k)
        used = np.flatnonzero(term.reshape(count, -1).any(axis=1))
        if len(used):
            while (k + 1) * n > tall.shape[2]:
                tall = np.concatenate([tall, np.zeros_like(tall)], axis=2)
            tall[:, :, k * n : (k + 1) * n] = term
            for j in used.tolist():
                Y_lengths[j] = k + 1
