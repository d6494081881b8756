"""Taylor polynomials of a wave form on many steps at once, with a proven bound on their error.

On a step, time is origin + width s, and the matrix is width D^-1 A D, with D a diagonal of powers of 2.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate

import numpy as np
import sympy as sp
from flint import arb
from numpy.typing import NDArray

from symobs import progress
from symobs.proof.extensions.batch import limbs
from symobs.proof.extensions.batch.waves import Harmonics, WaveForm
from symobs.proof.extensions.intervals import Floats
from symobs.proof.kernel.arithmetic import fixed_point, magnitude

CAUCHY_RADIUS = 5  # in widths

KnownWeights = dict[tuple[int, ...], tuple[Floats, Floats, int]]  # by the shifts of the factors


@dataclass(frozen=True)
class Polynomials:
    """Limbs with the powers of s on the last axis. For -1 <= s <= 1, the truth is within `error` of each."""

    terms: Floats
    error: Floats

    def size(self) -> Floats:
        """A bound on the truth for -1 <= s <= 1."""
        return limbs.size(self.terms, axis=-1) + self.error

    def __getitem__(self, steps: slice | NDArray[np.bool_]) -> "Polynomials":
        return Polynomials(self.terms[:, steps], self.error[steps])


def factor_sizes(form: WaveForm, origin: arb, width: arb) -> list[int]:
    """For each factor, m such that it is analytic and at most 2^m on Cauchy's disc; else an enormous m."""
    return form.factors.sizes(origin, CAUCHY_RADIUS * width)


def expanded(
    form: WaveForm,
    origins: Sequence[arb],
    width: arb,
    sizes: Sequence[Sequence[int]],
    scales: Sequence[int],
    count: int,
    known: KnownWeights,
) -> Polynomials:
    """The matrix on each step, with the axes (step, row, column), in `count` limbs.

    `sizes` holds the `factor_sizes` of each step, and D = diag(2^scales). `known` belongs to this form, width
    and D. For many states, the weights that it keeps cost more than the rest.
    """
    n, orders = form.states, form.orders
    turns = [form.frequency * width * m for m in orders]
    # A wave is divided by about exp(turn), and a factor by its size, so that their terms are at most 1.
    wave_shifts = [math.ceil(abs(float(turn)) / math.log(2)) for turn in turns]
    factors = _factor_series(form, origins, width, sizes, count)
    rows = [(factor, place) for factor, part in form.parts.items() for place in part]
    if (key := tuple(shift for _, shift in factors.values())) not in known:
        amplitudes = []
        for factor, place in rows:
            progress.checkpoint()
            shift = scales[place % n] - scales[place // n] + (factors[factor][1] if factor in factors else 0)
            amplitudes += _amplitudes(form.parts[factor][place], orders, width * arb((1, shift)), wave_shifts)
        largest = [max(map(magnitude, amplitudes[j :: 2 * len(orders)])) for j in range(2 * len(orders))]
        length = _wave_terms(turns, np.reshape(largest, (-1, 2)).max(axis=1) - wave_shifts, count)
        known[key] = *_fixed(amplitudes, count, (len(rows), 2 * len(orders))), length
    weights, weight_errors, length = known[key]
    weight_sizes = limbs.size(weights[..., None], axis=-1)
    waves = _wave_series(form.frequency, orders, origins, turns, wave_shifts, length, count)
    sums, rounding = limbs.product(weights, waves.terms.reshape(count, 2 * len(orders), -1))
    combined = Polynomials(
        sums.reshape(count, len(rows), len(origins), length),
        weight_sizes @ waves.error + weight_errors @ waves.size() + length * rounding,
    )
    pieces, first = [], 0
    for factor, part in form.parts.items():
        own = slice(first, first := first + len(part))
        piece = Polynomials(combined.terms[:, own].swapaxes(1, 2), combined.error[own].T)
        pieces.append((list(part), _times(piece, factors[factor][0]) if factor in factors else piece))
    terms = np.zeros((count, len(origins), n * n, max(piece.terms.shape[-1] for _, piece in pieces)))
    error = np.zeros((len(origins), n * n))
    for places, piece in pieces:
        terms[:, :, places, : piece.terms.shape[-1]] += piece.terms
        error[:, places] += piece.error
    terms = _trimmed(limbs.carried(terms) if factors else terms)
    return Polynomials(terms.reshape(count, len(origins), n, n, -1), error.reshape(-1, n, n))


def shifted(A: Polynomials, shift: arb) -> Polynomials:
    """The matrices plus shift I."""
    value, error = _fixed([shift], len(A.terms), (1, 1, 1))
    terms, identity = A.terms.copy(), np.eye(A.error.shape[-1])
    terms[..., 0] += value * identity
    return Polynomials(limbs.carried(terms), A.error + error * identity)


def halved(A: Polynomials) -> Polynomials:
    """The matrices on the two halves of each step from s = 0 to 1, in turn. Their errors hold for s >= 0."""
    count, steps, n, _, length = A.terms.shape
    halves, rounding = limbs.product(A.terms.reshape(count, -1, length), _halving(length, count))
    terms = np.moveaxis(halves.reshape(count, steps, n, n, 2, length), 4, 2)
    error = A.error / 2 + length * (rounding + A.size() * limbs.unit(count))
    return Polynomials(_trimmed(terms.reshape(count, -1, n, n, length)), np.repeat(error, 2, axis=0))


@lru_cache(maxsize=64)
def _halving(length: int, count: int) -> Floats:
    """Row k holds the terms of (s/2)^k / 2, then those of ((s + 1)/2)^k / 2, each to within a unit."""
    rows = [
        [*(int(j == k) for j in range(length)), *(math.comb(k, j) for j in range(length))]
        for k in range(length)
    ]
    wholes = [(x << limbs.BITS * (count - 1)) >> (k + 1) for k, row in enumerate(rows) for x in row]
    return limbs.from_integers(wholes, count).reshape(count, length, -1)


def _fixed(balls: Sequence[arb], count: int, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    """Limbs near the balls, and bounds on their distance from them."""
    errors = np.array([float(ball.rad()) for ball in balls]) + 2 * limbs.unit(count)
    if not (errors.max() < limbs.BASE and all(abs(ball) < limbs.BASE for ball in balls)):
        raise limbs.UnsuitedError
    scale = limbs.BITS * (count - 1)
    wholes = [(int(fixed_point(ball, scale + 1)) + 1) >> 1 for ball in balls]  # to nearest: 0 stays 0
    return limbs.from_integers(wholes, count).reshape(count, *shape), errors.reshape(shape)


def _trimmed(terms: Floats) -> Floats:
    used = np.flatnonzero(terms.reshape(-1, terms.shape[-1]).any(axis=0))
    return terms[..., : used[-1] + 1 if len(used) else 1]


def _amplitudes(wave: Harmonics, orders: list[int], scale: arb, shifts: list[int]) -> list[arb]:
    """The coefficients of the cosine and the sine of each order."""
    zero = arb(0)
    amplitudes = []
    for m, shift in zip(orders, shifts, strict=True):
        if m in wave:
            amplitude = wave[m] * (scale * (2 << shift) if m else scale)
            amplitudes += [amplitude.real, -amplitude.imag if m else zero]
        else:
            amplitudes += [zero, zero]
    return amplitudes


def _wave_terms(turns: list[arb], magnitudes: Floats, count: int) -> int:
    """About the fewest terms after which the rest of each wave is below the last limb."""
    sizes, logarithms = np.abs(np.array(turns, dtype=float)) + 1e-300, magnitudes.astype(float)
    terms = 0
    while terms < sizes[logarithms > -1e9].max(initial=0) or logarithms.max() > -limbs.BITS * (count - 1):
        terms += 1
        logarithms += np.log2(sizes / terms)
    return max(1, terms)


def _wave_series(
    frequency: arb,
    orders: list[int],
    origins: Sequence[arb],
    turns: list[arb],
    shifts: list[int],
    length: int,
    count: int,
) -> Polynomials:
    """cos(angle + turn s) / 2^shift and the sine, for each order, with the axes (wave, step).

    Term j of the cosine is cos(angle + j pi/2) turn^j / j!, and Lagrange's bound on the rest is the next one.
    """
    angles = [frequency * origin for origin in origins]
    phases, phase_errors = _fixed(
        [part for m in orders for angle in angles for part in (angle * m).sin_cos()[::-1]],
        count,
        (len(orders), len(origins), 2),
    )
    powers = [
        list(accumulate(range(1, length + 1), lambda x, j, turn=turn: x * turn / j, initial=arb((1, -shift))))  # type: ignore[misc]
        for turn, shift in zip(turns, shifts, strict=True)
    ]
    rests = np.array([float(row.pop().abs_upper()) for row in powers])
    terms, term_errors = _fixed([x for row in powers for x in row], count, (len(orders), length))
    cos, sin = np.resize([1, 0, -1, 0], length), np.resize([0, 1, 0, -1], length)  # of j pi/2
    rotations = terms[:, :, None, None, :] * np.array([[cos, -sin], [sin, cos]])
    series, rounding = limbs.product(phases[:, :, None], rotations)
    phase_error = phase_errors.max(axis=2)
    error = (rests + term_errors.sum(axis=1) + length * rounding)[:, None] + phase_error * limbs.size(
        terms, axis=-1
    )[:, None]
    return Polynomials(series.reshape(count, -1, len(origins), length), np.repeat(error, 2, axis=0))


def _factor_series(
    form: WaveForm,
    origins: Sequence[arb],
    width: arb,
    sizes: Sequence[Sequence[int]],
    count: int,
) -> dict[sp.Expr, tuple[Polynomials, int]]:
    """For each factor g, the series of g / 2^shift on each step, and that shift."""
    factors, bits = form.factors.functions, limbs.BITS * (count - 1)
    if not factors:
        return {}
    length = math.ceil(bits / math.log2(CAUCHY_RADIUS))
    series: list[list[arb]] = [[] for _ in factors]
    for origin in origins:
        progress.checkpoint()
        for terms, found in zip(series, form.factors.series(origin, width, length), strict=True):
            terms += [found[j] for j in range(length)]
    result = {}
    for terms, factor, bounds in zip(series, factors, zip(*sizes, strict=True), strict=True):
        largest = max(magnitude(terms[j + k]) for j in range(0, len(terms), length) for k in range(3))
        shift = max(largest, max(bounds) - 12)
        scale = arb((1, -shift))
        fixed, errors = _fixed([term * scale for term in terms], count, (len(origins), length))
        # Cauchy's estimate: term j is at most 2^bound / radius^j.
        rests = np.ldexp(2 * float(CAUCHY_RADIUS) ** -length, np.maximum(np.array(bounds) - shift, -100))
        result[factor] = Polynomials(_trimmed(fixed), errors.sum(axis=1) + rests), shift
    return result


def _times(waves: Polynomials, factor: Polynomials) -> Polynomials:
    """The whole product of polynomials with the axes (step, entry), and one polynomial for each step."""
    first, second = waves.terms.shape[-1], factor.terms.shape[-1]
    shifted = np.zeros((*factor.terms.shape[:2], first, first + second - 1))
    for j in range(first):
        shifted[:, :, j, j : j + second] = factor.terms
    terms, rounding = limbs.product(waves.terms, shifted)
    error = waves.size() * factor.error[:, None] + waves.error * factor.size()[:, None]
    return Polynomials(terms, error + terms.shape[-1] * rounding)
