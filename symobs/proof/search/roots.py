"""Guess the roots of a polynomial of balls."""

import math
from itertools import pairwise

from flint import acb, acb_poly, arb, arb_poly, ctx

from symobs import progress
from symobs.proof.kernel.arithmetic import magnitude
from symobs.proof.kernel.root_discs import Disc, discs_around_roots, without_zero_roots


def enclose_roots(coefficients: list[arb]) -> list[Disc]:
    """One disc for each root of a monic real polynomial, lowest coefficient first."""
    return discs_around_roots(coefficients, guessed_roots(coefficients))


def guessed_roots(coefficients: list[arb]) -> list[acb]:
    """A point near each root that is not exactly 0; none where the kernel needs none."""
    coefficients = without_zero_roots(coefficients)
    if len(coefficients) < 3 or not all(coefficient.is_finite() for coefficient in coefficients):
        return []
    return _aberth(acb_poly(arb_poly(coefficients)), _first_guesses(coefficients))


def _first_guesses(coefficients: list[arb]) -> list[acb]:
    """Points on circles whose radii come from the Newton polygon, so that any spread is met at once."""
    hull: list[tuple[int, int]] = []
    for j, size in enumerate(map(magnitude, coefficients)):
        if coefficients[j].is_zero():
            continue
        while len(hull) > 1 and (
            (hull[-1][1] - hull[-2][1]) * (j - hull[-1][0])
            <= (size - hull[-1][1]) * (hull[-1][0] - hull[-2][0])
        ):
            hull.pop()
        hull.append((j, size))
    guesses = []
    for (low, left), (high, right) in pairwise(hull):
        radius = arb(2) ** (arb(left - right) / (high - low))
        angles = (2 * math.pi * j / (high - low) + 0.7 + low for j in range(high - low))
        guesses += [(acb(math.cos(angle), math.sin(angle)) * radius).mid() for angle in angles]
    return guesses


def _aberth(polynomial: acb_poly, points: list[acb]) -> list[acb]:
    """Move each point until the polynomial there cannot be told from 0."""
    slope, moving = polynomial.derivative(), set(range(len(points)))
    for _ in range(100 + 2 * ctx.prec):
        progress.checkpoint()
        for i in sorted(moving):
            z, value = points[i], polynomial(points[i])
            if not abs(value.mid()) > 4 * value.rad():
                moving.remove(i)
                continue
            repulsion = sum(1 / (z - w) for j, w in enumerate(points) if j != i)
            moved = (z - 1 / (slope(z).mid() / value.mid() - repulsion).mid()).mid()
            if moved.is_finite() and moved != z:
                points[i] = moved
            else:
                moving.remove(i)
        if not moving:
            break
    return points
