"""The few operations on balls that every checker needs."""

from collections.abc import Sequence
from typing import Any, TypeVar

from flint import acb, arb, arb_mat, fmpz

Factor = TypeVar("Factor")


def magnitude(ball: arb | acb) -> int:
    """A whole number m with |ball| <= 2^m; huge for a ball that is not finite, and very low for 0."""
    if not ball.is_finite():
        return 10**12
    mantissa, exponent = ball.abs_upper().man_exp()
    return int(exponent) + int(mantissa.bit_length()) if mantissa else -(10**12)


def fixed_point(ball: arb, scale: int) -> fmpz:
    """The midpoint times 2^scale, rounded down."""
    mantissa, exponent = ball.mid().man_exp()
    shift = int(exponent) + scale
    return mantissa << shift if shift >= 0 else mantissa >> min(-shift, 1 << 30)


def scaled(matrices: Sequence[arb_mat], powers: Sequence[int]) -> Sequence[arb_mat]:
    """The similar matrices for states that are divided by 2^powers."""
    if not any(powers):
        return matrices
    down, up = arb_mat(len(powers), len(powers)), arb_mat(len(powers), len(powers))
    for j, power in enumerate(powers):
        down[j, j], up[j, j] = arb((1, -power)), arb((1, power))
    return [down * matrix * up for matrix in matrices]


def ordered_product(factors: Sequence[Factor]) -> Factor:
    """factors[-1] ... factors[1] factors[0], by halves, which keeps balls narrow and fractions short."""
    if len(factors) == 1:
        return factors[0]
    half = len(factors) // 2
    later: Any = ordered_product(factors[half:])
    product: Factor = later * ordered_product(factors[:half])
    return product
