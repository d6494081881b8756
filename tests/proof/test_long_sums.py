"""Sums that are too long for one product of limbs."""

import numpy as np

from symobs.proof.extensions.batch import limbs


def test_a_sum_of_products_of_any_length_is_exact():
    left, right = (np.full(shape, limbs.BASE / 2 - 1) for shape in ((1, 100_001), (100_001, 1)))
    sums = np.zeros((3, 1, 1))
    for _ in range(3):
        limbs.add_product(sums, 2, left, right)
    assert int(sums[1].item()) * 2**limbs.BITS + int(sums[2].item()) == 3 * 100_001 * (2**19 - 1) ** 2
