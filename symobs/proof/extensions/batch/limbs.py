"""Arrays of long fixed-point numbers, held as whole numbers in doubles so that BLAS multiplies them exactly.

An array x of m limbs stands for x[0] + x[1] / BASE + ... + x[m-1] / BASE^(m-1). Each limb is a whole number
of at most BASE / 2 in size. A sum of products of limbs stays below 2^53, so no order of summation rounds it.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from symobs.proof.extensions.intervals import Floats

BITS = 20
BASE = float(2**BITS)
MOST_PRODUCTS = 2**14  # in one sum; each is at most 2^38


class UnsuitedError(ArithmeticError):
    """Limbs do not suit the work: a number is too large, a sum too long, or a series too slow."""


def count_for(bits: int) -> int:
    """The fewest limbs that have `bits` after the point."""
    return max(3, 1 - (-bits // BITS))


def unit(count: int) -> float:
    """The value of a 1 in the last of `count` limbs."""
    return 2.0 ** (-BITS * (count - 1))


def from_integers(numbers: Sequence[int], count: int) -> Floats:
    """Limbs, with the shape (count, len(numbers)), of whole multiples of `unit(count)`."""
    offset = sum(1 << (BITS * place + BITS - 1) for place in range(count))
    size = BITS * count // 8 + 2
    if max(map(abs, numbers), default=0).bit_length() > BITS * count - 2:
        raise UnsuitedError
    data = b"".join([(number + offset).to_bytes(size, "little") for number in numbers])
    octets = np.frombuffer(data, np.uint8).reshape(len(numbers), size).T.astype(np.int32)
    first, shift = np.divmod(BITS * np.arange(count)[::-1], 8)
    words = octets[first] | octets[first + 1] << 8 | octets[first + 2] << 16
    limbs: Floats = ((words >> shift[:, None]) & (2**BITS - 1)) - BASE / 2
    return limbs


def to_integers(limbs: Floats) -> list[int]:
    """The numbers as multiples of their unit, flattened. A limb may be as large as 2^40."""
    total = 0
    rows = limbs.reshape(len(limbs), -1).astype(np.int64)
    for last in range(1 - len(rows) % 2, len(rows), 2):  # two at a time still fit in 64 bits
        pair = rows[last] + (rows[last - 1] << BITS if last else 0)
        total = (total << 2 * BITS) + pair.astype(object)
    return list(np.ravel(total))


def carried(limbs: Floats) -> Floats:
    """The same numbers with each limb in its range, computed in place."""
    for place in range(len(limbs) - 1, 0, -1):
        carry = np.rint(limbs[place] * (1 / BASE))
        limbs[place - 1] += carry
        carry *= BASE
        limbs[place] -= carry
    if not np.abs(limbs[0]).max(initial=0) <= BASE / 2:
        raise UnsuitedError
    return limbs


def rounded_quotient(sums: Floats, divisor: int = 1) -> Floats:
    """Limbs q, one fewer than those of `sums`, with |divisor q - sums| <= divisor units. Spoils `sums`."""
    sums[-2] += np.rint(sums[-1] * (1 / BASE))
    if divisor > 1:
        for place in range(len(sums) - 1):
            quotient = np.rint(sums[place] / divisor)
            sums[place + 1] += (sums[place] - quotient * divisor) * BASE
            sums[place] = quotient
    return carried(sums[:-1])


def dropped(count: int, products: int) -> float:
    """A bound on what a sum of products loses if it leaves out x[i] y[j] wherever i + j > count."""
    return count * products / 4 * unit(count)


def add_product(sums: Floats, level: int, left: Floats, right: Floats) -> None:
    """Add the product of two limbs to that level, exactly, however long its sums are.

    They are cut into parts of at most 2^52, and after each the level hands its excess to the one above.
    """
    for first in range(0, left.shape[-1], MOST_PRODUCTS):
        sums[level] += left[..., first : first + MOST_PRODUCTS] @ right[..., first : first + MOST_PRODUCTS, :]
        if level:
            carry = np.rint(sums[level] * (1 / BASE))
            sums[level] -= carry * BASE
            sums[level - 1] += carry
        if not np.abs(sums[max(level - 1, 0)]).max() < 2.0**50:
            raise UnsuitedError


def product(left: Floats, right: Floats) -> tuple[Floats, float]:
    """The matrix product over the last two axes, and a bound on the error of each entry."""
    count, inner = len(left), left.shape[-1]
    if count * inner > MOST_PRODUCTS:
        raise UnsuitedError
    rows, columns = np.concatenate(list(left), axis=-1), np.concatenate(list(right[::-1]), axis=-2)
    batch = np.broadcast_shapes(rows.shape[:-2], columns.shape[:-2])
    sums = np.empty((count + 1, *batch, rows.shape[-2], columns.shape[-1]))
    for level in range(count + 1):  # the sum of left[i] right[level - i]
        low, high = max(0, level - count + 1), min(level, count - 1) + 1
        shift = count - 1 - level
        np.matmul(
            rows[..., low * inner : high * inner],
            columns[..., (low + shift) * inner : (high + shift) * inner, :],
            out=sums[level],
        )
    return rounded_quotient(sums), dropped(count, inner) + unit(count)


def nearest(limbs: Floats) -> Floats:
    """The numbers as doubles, to within a relative 2^-51."""
    values: Floats = reduce(lambda rest, limb: limb + rest * (1 / BASE), limbs[::-1])
    return values


def size(limbs: Floats, axis: int) -> Floats:
    """The sums of absolute values along an axis of the numbers: upper bounds, but for rounding."""
    sums: Floats = (np.abs(nearest(limbs[:3])) + 2.0**-40).sum(axis=axis)
    return sums
