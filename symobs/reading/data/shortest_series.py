"""The shortest trigonometric series that meets a tolerance at some samples of a matrix."""

from dataclasses import dataclass

import numpy as np

from symobs import limits, progress
from symobs.numerics.decimals import to_digits, to_powers
from symobs.numerics.doubles import Floats
from symobs.numerics.fourier import orders_of, waves
from symobs.reading.data.spoilt import rounding_of, spoilt_samples

_MAGNIFICATION = 30  # of an error in the samples, between them
_MOST_SCATTER = 0.1  # of the largest entry; beyond it, the samples are not of a smooth periodic matrix
_FEWEST_FOR_SCATTER = 6
_BATCH_DOUBLES = 2_000_000


@dataclass(frozen=True)
class Fit:
    """`coefficients` holds a matrix for each of the `orders`, and is None if no series will do.

    `error` is the largest residual over the largest sample, and `worst` its place (sample, row, column).
    `spare` counts samples beyond the unknowns. `spoilt` marks the samples that were left out.
    """

    orders: tuple[int, ...]
    coefficients: Floats | None
    error: float
    worst: tuple[int, ...]
    harmonics: int
    spare: int
    spoilt: Floats


class _Basis:
    """The waves that samples at these angles pin down, and an orthonormal basis Q of them."""

    def __init__(self, angles: Floats) -> None:
        self.distinct = len(np.unique(np.round(angles / (2 * np.pi) % 1, 9) % 1))
        orders = orders_of(range(min((self.distinct - 1) // 2, limits.FITTED_HARMONICS) + 1))
        self.waves = waves(orders, angles)
        Q, R = np.linalg.qr(self.waves)
        between, count = waves(orders, np.linspace(0, 2 * np.pi, 4 * len(orders))), 0
        for j in range(len(orders)):  # the orthonormal functions, continued between the samples
            with np.errstate(all="ignore"):
                between[:, j] = (between[:, j] - between[:, :j] @ R[:j, j]) / R[j, j]
            if not np.abs(between[:, j]).max() <= _MAGNIFICATION:
                break
            count = j + 1
        self.top = (count - 1) // 2
        self.checked = min(self.top, max(0, self.distinct - 2) // 2)  # the most that leave a spare sample
        self.Q = Q[:, : 2 * self.top + 1]

    def errors(self, samples: Floats) -> Floats:
        """The largest residual of each entry with 0, 1, 2, ... harmonics."""
        residual, errors = samples.copy(), []
        for j in range(0, self.Q.shape[1], 2):
            directions = self.Q[:, max(0, j - 1) : j + 1]
            residual -= directions @ (directions.T @ residual)
            errors.append(np.abs(residual).max(axis=0))
        return np.array(errors)

    def scatter(self, errors: Floats) -> Floats:
        """A bound on the noise of each entry, from what a quarter or more of the samples leave over."""
        low, high = (min(count, self.checked) for count in (self.distinct // 4, 3 * self.distinct // 8))
        if self.distinct < _FEWEST_FOR_SCATTER or high < min(self.distinct // 8, 4):
            return np.zeros(errors.shape[1])
        freedom = 1 - (2 * np.arange(low, high + 1) + 1) / self.distinct
        return np.asarray(2 * (errors[low : high + 1] / np.sqrt(freedom)[:, None]).min(axis=0))


def shortest_series(angles: Floats, values: Floats, tolerance: float, *, finds_precision: bool) -> Fit:
    """The fit of fewest terms within the tolerance, or with `finds_precision` within that of the samples.

    A small entry is fitted to the tolerance of its own size, as far as its noise allows, since it may be
    small only by its unit.
    """
    whole = values.reshape(len(angles), -1)
    moving = np.flatnonzero(np.ptp(whole, axis=0))
    basis, samples = _Basis(angles), whole[:, moving]
    rounding, spoilt = rounding_of(samples), np.zeros(whole.shape, bool)
    sizes = np.abs(samples).max(axis=0) if finds_precision else np.abs(whole).max()
    unsure = basis.errors(samples)[: basis.checked + 1].min(axis=0) > tolerance * sizes
    floors = np.maximum(rounding, tolerance * sizes)[unsure]
    spoilt[:, moving[unsure]] = spoilt_samples(angles, basis.Q, samples[:, unsure], floors)
    largest = np.abs(whole[~spoilt]).max() or 1.0
    orders = orders_of(range(basis.top + 1))
    table = np.zeros((len(orders), whole.shape[1]))
    table[0], meets = whole[0], True
    patterns, groups = np.unique(spoilt[:, moving], axis=1, return_inverse=True)
    for group, left_out in enumerate(patterns.T):
        chosen = groups.ravel() == group
        own = _Basis(angles[~left_out]) if left_out.any() else basis
        kept = samples[~left_out][:, chosen]
        errors = own.errors(kept)[: basis.top + 1]
        targets = _targets(
            own, errors, kept, tolerance, largest, rounding[chosen] if finds_precision else None
        )
        meets &= bool(np.all(errors.min(axis=0) <= targets))
        counts = 2 * np.argmax(errors <= np.maximum(targets, errors.min(axis=0)), axis=0) + 1
        table[0, moving[chosen]] = 0
        for count in np.unique(counts).tolist():
            places = np.flatnonzero(counts == count)
            for part in np.array_split(
                places, min(len(places), 1 + len(places) * count**2 // _BATCH_DOUBLES)
            ):
                progress.checkpoint()
                aims = np.maximum(targets[part], errors[count // 2, part])
                table[:count, moving[chosen][part]] = _terms(own.waves[:, :count], kept[:, part], aims)
    residuals = np.abs(basis.waves[:, : len(orders)] @ table - whole) * ~spoilt
    used = np.flatnonzero(table.any(axis=1) | np.equal(orders, 0))
    harmonics = abs(orders[used[-1]]) if meets else basis.top
    return Fit(
        tuple(orders[j] for j in used),
        table[used].reshape(-1, *values.shape[1:]) if meets else None,
        float(residuals.max() / largest),
        tuple(map(int, np.unravel_index(residuals.argmax(), values.shape))),
        harmonics,
        basis.distinct - 2 * harmonics - 1,
        spoilt.reshape(values.shape),
    )


def _targets(
    basis: _Basis, errors: Floats, samples: Floats, tolerance: float, largest: float, rounding: Floats | None
) -> Floats:
    """The error that each entry is allowed. With the `rounding` of the samples, it may pass the tolerance."""
    scatter, least = basis.scatter(errors), errors.min(axis=0)
    own = np.maximum(tolerance * np.abs(samples).max(axis=0), 1e-14 * largest)
    targets = np.minimum(tolerance * largest, np.maximum.reduce([own, scatter, least]))
    if rounding is None:
        return np.asarray(targets)
    # Short decimals may be exact, and then a short series meets them. A long one would follow their rounding.
    is_short = errors[: max(1, basis.distinct // 4) + 1].min(axis=0) <= own
    is_checked = errors[: basis.checked + 1].min(axis=0) <= own
    noise = np.where(is_checked & (rounding <= own), 0, np.minimum(scatter, _MOST_SCATTER * largest))
    return np.asarray(np.where(is_short, targets, np.maximum.reduce([targets, noise, 1.3 * rounding])))


def _terms(basis: Floats, samples: Floats, targets: Floats) -> Floats:
    """The fewest terms that meet each target, in decimals whose rounding costs next to nothing."""
    gram, count = basis.T @ basis, basis.shape[1]

    def fitted(kept: Floats) -> Floats:
        systems = np.where(kept.T[:, :, None] & kept.T[:, None], gram, np.eye(count))
        found = np.zeros(kept.shape)
        for _ in range(2):  # the second round restores the digits that normal equations lose
            right = kept * (basis.T @ (samples - basis @ found))
            found += np.linalg.solve(systems, right.T[:, :, None])[:, :, 0].T
        return found

    def errors(coefficients: Floats) -> Floats:
        return np.asarray(np.abs(basis @ coefficients - samples).max(axis=0))

    sizes = np.abs(np.linalg.lstsq(basis, samples, rcond=None)[0])
    ranks = np.argsort(np.argsort(-sizes, axis=0), axis=0)
    low, high = np.zeros(len(targets), int), np.full(len(targets), count)
    while np.any(low < high):
        middle = (low + high) // 2
        will_do = errors(fitted(ranks < middle)) <= targets
        low, high = np.where(will_do, low, middle + 1), np.where(will_do, middle, high)
    coefficients = fitted(ranks < high)
    allowed = np.minimum(targets, 1.1 * errors(coefficients) + 1e-4 * targets)
    top, short = np.ceil(np.log10(np.abs(samples).max(axis=0).clip(1e-280))), to_digits(coefficients, 15)
    for digits in range(14, 0, -1):
        rounded = to_powers(coefficients, top - digits)
        short = np.where(errors(rounded) <= allowed, rounded, short)
    return short
