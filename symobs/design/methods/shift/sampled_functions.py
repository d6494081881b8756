"""Periodic functions as values on a uniform grid, at flint's precision. Balls serve as plain numbers here."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable

import numpy as np
import sympy as sp
from flint import acb, arb, arb_mat

from symobs.algebra.balls import enclose, enclose_all, to_mpmath
from symobs.algebra.field import Array
from symobs.algebra.symbols import Matrix, t
from symobs.errors import DesignError


def _pointwise(operation: Callable[[arb, arb], arb]) -> Callable[[Samples, Samples | arb], Samples]:
    def apply(self: Samples, other: Samples | arb) -> Samples:
        others = other.values if isinstance(other, Samples) else [other] * len(self.values)
        return Samples([operation(a, b).mid() for a, b in zip(self.values, others, strict=True)])

    return apply


class Samples:
    def __init__(self, values: list[arb]) -> None:
        self.values = values

    __add__ = __radd__ = _pointwise(operator.add)
    __sub__ = _pointwise(operator.sub)
    __mul__ = __rmul__ = _pointwise(operator.mul)
    __truediv__ = _pointwise(operator.truediv)

    def __neg__(self) -> Samples:
        return self * -1

    def spectrum(self) -> list[acb]:
        """c_m of the sum of c_m exp(i m w t), for m from 0 up to half the number of points."""
        return [(c / len(self.values)).mid() for c in acb.dft(self.values)[: len(self.values) // 2]]

    @staticmethod
    def of_spectrum(spectrum: list[acb]) -> Samples:
        full = [*spectrum, acb(0), *(c.conjugate() for c in reversed(spectrum[1:]))]
        return Samples([(value.real * len(full)).mid() for value in acb.dft(full, inverse=True)])


def _largest(numbers: Iterable[arb]) -> arb:
    return max(abs(number).mid() for number in numbers)


class Grid:
    """The calculus of `shift_modes` on samples over `length`, good to `digits`."""

    def __init__(self, length: sp.Expr, points: int, digits: int) -> None:
        self.length, self.points, self.digits = length, points, digits
        self.tolerance = arb(10) ** -digits
        self.frequency = enclose(2 * sp.pi / length)

    function = Samples

    def sample(self, matrix: Matrix) -> Array:
        step = enclose(self.length) / self.points
        rows = [enclose_all(matrix, {t: step * j}) for j in range(self.points)]
        entries = [Samples([value.real.mid() for value in column]) for column in zip(*rows, strict=True)]
        return np.array(entries, dtype=object).reshape(matrix.shape)

    def mean(self, function: Samples) -> arb:
        return (sum(function.values, arb(0)) / self.points).mid()

    def area(self, a: Samples) -> Samples:
        """The integral from 0 of a less its mean."""
        rest = enumerate(a.spectrum()[1:], 1)
        area = Samples.of_spectrum([acb(0), *(c / acb(0, m * self.frequency) for m, c in rest)])
        return Samples([(value - area.values[0]).mid() for value in area.values])

    def inverse(self, matrix: Array) -> Array:
        points = zip(*(entry.values for entry in matrix.flat), strict=True)
        inverses = [arb_mat(*matrix.shape, list(values)).inv().mid().entries() for values in points]
        return np.array([Samples(list(values)) for values in zip(*inverses, strict=True)]).reshape(
            matrix.shape
        )

    def solve(self, a: Samples, f: Samples) -> Samples:
        """With g = exp(integral of a less its mean), z / g solves an equation with a constant coefficient."""
        mean, g = a.spectrum()[0], Samples([value.exp().mid() for value in self.area(a).values])
        if not abs(mean) > self.tolerance:
            raise DesignError(
                "A pole equals an exponent that is still to be moved; change the order of the poles."
            )
        return g * Samples.of_spectrum(
            [c / (acb(0, m * self.frequency) - mean) for m, c in enumerate((f / g).spectrum())]
        )

    def vanishes(self, vector: Array, scale: Array) -> bool:
        size, reference = (
            _largest(x for entry in array.flat for x in entry.values) for array in (vector, scale)
        )
        return bool(size <= reference * self.tolerance)

    def simplified(self, array: Array) -> Array:
        return array

    def resolves(self, array: Array) -> bool:
        """Whether the highest quarter of the harmonics is negligible."""
        spectra = [entry.spectrum() for entry in array.flat]
        floor = _largest(c for spectrum in spectra for c in spectrum) * self.tolerance
        return all(_largest(spectrum[len(spectrum) * 3 // 4 :]) <= floor for spectrum in spectra)

    def series(self, array: Array) -> Callable[[], Matrix]:
        """A function that writes the Fourier series out. Later terms get fewer digits, as they need fewer."""
        spectra = [entry.spectrum() for entry in array.flat]
        floor = _largest(c for spectrum in spectra for c in spectrum) * self.tolerance
        terms = [
            [
                (wave, m, to_mpmath(part), int(float((abs(part) / floor).log()) / 2.3) + 2)
                for m, c in enumerate(spectrum)
                for wave, part in ((sp.cos, c.real * (2 if m else 1)), (sp.sin, c.imag * -2))
                if abs(part) > floor
            ]
            for spectrum in spectra
        ]
        angle = 2 * sp.pi * t / self.length
        return lambda: Matrix(
            *array.shape,
            [
                sp.Add(*(sp.Float(value, digits) * wave(m * angle) for wave, m, value, digits in entry))
                for entry in terms
            ],
        )
