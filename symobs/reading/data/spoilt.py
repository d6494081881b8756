"""How far samples can be trusted: the digits with which they were saved, and those that are spoilt.

Samples have the axes (sample, entry).
"""

import numpy as np

from symobs.numerics.decimals import to_digits, to_powers
from symobs.numerics.doubles import Floats

_DIGITS = range(3, 9)  # fewer are rather exact numbers than rounded ones, and more need no care
_MOST_SPOILT = 8
# A spoilt sample misses the series of the others by so many times their scatter: if the miss dwarfs the
# entry itself, and otherwise. A blade that passes the tower makes a true spike, which is far milder.
_GROSS, _SUBTLE = 15, 200


class UnstatedTolerance(float):
    """The default tolerance, which gives way to the precision of the samples."""


UNSTATED_TOLERANCE = UnstatedTolerance(1e-6)


def rounding_of(samples: Floats) -> Floats:
    """For each entry, half a unit of the last digit or decimal place that the matrix was saved with, or 0."""
    tops = np.floor(np.log10(np.abs(samples).max(axis=0).clip(1e-280))) + 1
    some, units = samples[:: 1 + len(samples) // 50], np.zeros(len(tops))
    for digits in reversed(_DIGITS) if len(tops) else ():
        if np.array_equal(to_digits(some, digits), some):
            units = np.maximum(units, 10.0 ** (tops - digits))
        if np.array_equal(to_powers(some, tops.max() - digits), some):
            units = np.maximum(units, 10.0 ** (tops.max() - digits))
    return units / 2


def spoilt_samples(angles: Floats, Q: Floats, samples: Floats, floors: Floats) -> Floats:
    """Which samples lie far from a short series on which the others of their entry agree.

    The columns of Q are orthonormal waves, the lowest first. Below its floor, no entry is known.
    """
    count, entries = len(samples), np.arange(samples.shape[1])
    spoilt, order = np.zeros(samples.shape, bool), np.argsort(angles % (2 * np.pi))
    gaps = np.diff(angles[order] % (2 * np.pi), append=angles[order[0]] % (2 * np.pi) + 2 * np.pi)
    apart = int(np.sum(gaps > 0.1 * gaps.mean()))  # samples at nearly one angle agree in any case
    for harmonics in sorted({min(h, count // 4, Q.shape[1] // 2) for h in (0, 1, 2, count // 8, count)}):
        waves = Q[:, : 2 * harmonics + 1]
        residual, left_out = samples - waves @ (waves.T @ samples), np.zeros(samples.shape, bool)
        shares = np.tile(1 - (waves**2).sum(axis=1)[:, None], len(entries))  # of a miss, in its residual
        taken: list[Floats] = []
        # Leaving a sample out is fitting one more function, which is 1 there and 0 elsewhere.
        for lost in range(1, min(count // 4, _MOST_SPOILT, apart - waves.shape[1] - 3) + 1):
            misses = np.abs(residual) / np.sqrt(shares.clip(1e-9)) * ~left_out
            worst = misses.argmax(axis=0)
            left_out[worst, entries] = True
            direction = -waves @ waves[worst].T
            direction[worst, entries] += 1
            direction -= sum(earlier * earlier[worst, entries] for earlier in taken)
            taken.append(direction := direction / np.linalg.norm(direction, axis=0).clip(1e-9))
            residual, shares = (
                residual - direction * (direction * residual).sum(axis=0),
                shares - direction**2,
            )
            scatter = np.linalg.norm(residual, axis=0) / np.sqrt(count - waves.shape[1] - lost)
            miss = misses[worst, entries]
            is_gross = miss > 2 * np.abs(samples * ~left_out).max(axis=0)
            stands_out = miss > np.where(is_gross, _GROSS, _SUBTLE) * np.maximum(scatter, floors)
            in_turn = left_out[order]  # three in a row are a pulse
            is_pulse = (in_turn & np.roll(in_turn, 1, axis=0) & np.roll(in_turn, 2, axis=0)).any(axis=0)
            spoilt = np.where(stands_out & ~is_pulse & (lost > spoilt.sum(axis=0)), left_out, spoilt)
    return spoilt
