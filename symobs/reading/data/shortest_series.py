"""The shortest trigonometric series that meets a tolerance at some samples of a matrix."""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
import sympy as sp

from symobs import limits
from symobs.algebra.symbols import Matrix
from symobs.numerics.doubles import Floats
from symobs.numerics.fourier import orders_of, wave_formulas, waves
from symobs.reading.typed_decimals import to_digits

_MAGNIFICATION = 30  # of an error in the samples, between them

Terms = dict[int, sp.Rational]  # coefficients by their order


@dataclass(frozen=True)
class Fit:
    """`error` is the largest residual over the largest sample. `spare` counts samples beyond the unknowns."""

    shape: tuple[int, ...]
    entries: list[Terms]
    error: float
    harmonics: int
    spare: int

    def matrix(self, period: sp.Expr) -> Matrix:
        def formula(terms: Terms) -> sp.Expr:
            pairs = zip(terms.values(), wave_formulas(list(terms), period), strict=True)
            return sp.Add(*(coefficient * wave for coefficient, wave in pairs))

        return Matrix(*self.shape, list(map(formula, self.entries)))


def shortest_series(angles: Floats, values: Floats, tolerance: float) -> Fit:
    """The fit of fewest terms within the tolerance, or else one without entries that holds the least error.

    A small entry is fitted to the tolerance of its own size, as far as its noise allows, since it may be
    small only by its unit.
    """
    samples = values.reshape(len(angles), -1)
    distinct = len(np.unique(np.round(angles / (2 * np.pi) % 1, 9) % 1))
    orders = np.array(orders_of(range(min((distinct - 1) // 2, limits.FITTED_HARMONICS) + 1)))
    basis = waves(orders.tolist(), angles)
    errors = _errors_by_harmonic(basis, orders, samples)
    own = np.abs(samples).max(axis=0)
    largest = own.max() or 1.0
    if errors.min(axis=0).max() > tolerance * largest:
        return Fit(values.shape[1:], [], errors.min(axis=0).max() / largest, len(errors) - 1, 0)
    noise = 3 * errors[min(distinct // 4, len(errors) - 1)] if distinct >= 8 else 0
    targets = np.minimum(tolerance * largest, np.maximum(tolerance * own, np.maximum(noise, 1e-14 * largest)))
    targets = np.maximum(targets, errors.min(axis=0))
    counts = 2 * np.argmax(errors <= targets, axis=0) + 1
    found = [
        _entry(basis[:, :count], orders, column, target)
        for count, column, target in zip(counts, samples.T, targets, strict=True)
    ]
    entries = [terms for terms, _ in found]
    harmonics = max((abs(order) for terms in entries for order in terms), default=0)
    error = max(error for _, error in found) / largest
    return Fit(values.shape[1:], entries, float(error), harmonics, distinct - 2 * harmonics - 1)


def _errors_by_harmonic(basis: Floats, orders: Floats, samples: Floats) -> Floats:
    """The largest residual of each entry with 0, 1, 2, ... harmonics, while the samples pin them down."""
    Q, R = np.linalg.qr(basis)
    between = waves(orders.tolist(), np.linspace(0, 2 * np.pi, 4 * len(orders)))
    residual = samples.copy()
    errors = []
    for j, direction in enumerate(Q.T):
        # The orthonormal functions, continued between the samples.
        with np.errstate(all="ignore"):
            between[:, j] = (between[:, j] - between[:, :j] @ R[:j, j]) / R[j, j]
        if not np.abs(between[:, j]).max() <= _MAGNIFICATION:
            break
        residual -= np.outer(direction, direction @ residual)
        if j % 2 == 0:
            errors.append(np.abs(residual).max(axis=0))
    return np.array(errors)


def _entry(basis: Floats, orders: Floats, samples: Floats, target: float) -> tuple[Terms, float]:
    """The fewest of the terms that meet the target, in decimals whose rounding costs next to nothing."""

    def fitted(kept: Floats) -> Floats:
        return np.linalg.lstsq(basis[:, kept], samples, rcond=None)[0]

    def error(kept: Floats, coefficients: Floats) -> float:
        return float(np.abs(basis[:, kept] @ coefficients - samples).max())

    if np.ptp(samples) == 0:
        return {0: sp.Rational(repr(float(samples[0])))}, 0.0
    by_size = np.argsort(-np.abs(fitted(np.arange(basis.shape[1]))))
    count = bisect_left(
        range(len(by_size)), True, key=lambda n: error(by_size[:n], fitted(by_size[:n])) <= target
    )
    kept = by_size[:count]
    coefficients = fitted(kept)
    allowed = min(target, 1.1 * error(kept, coefficients) + 1e-4 * target)
    top = int(np.ceil(np.log10(np.abs(samples).max())))
    candidates = (np.round(coefficients, digits - top) for digits in range(1, 15))
    short = next((x for x in candidates if error(kept, x) <= allowed), coefficients)
    terms = {
        int(order): to_digits(value, 15) for order, value in zip(orders[kept], short, strict=True) if value
    }
    return terms, error(kept, short)
