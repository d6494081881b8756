"""The fewest terms and digits that keep the poles, searched for in doubles. Nothing here is proved.

The gain is taken as a Fourier series, or as its steps. Small terms are dropped and most of the others rounded
coarsely. One coefficient for each pole makes up for that, and gets the digits that it needs.
"""

from functools import cached_property

import numpy as np
import sympy as sp
from numpy.linalg import LinAlgError

from symobs import progress
from symobs.analysis.gains.characteristic import Characteristic
from symobs.analysis.gains.gain_series import Series
from symobs.analysis.gains.sampled_pair import SampledPair
from symobs.analysis.gains.spaces import Space
from symobs.analysis.timeline import Fineness
from symobs.design.methods.method import Task
from symobs.design.methods.reference_gain import yardstick
from symobs.design.methods.restore_poles import PoleTarget, pivots, restore_poles, wanted_roots
from symobs.formulas.digits import short_number
from symobs.numerics.decimals import to_digits, to_powers
from symobs.numerics.doubles import Floats
from symobs.numerics.fourier import waves
from symobs.precision import precision
from symobs.proof.search.roots import enclose_roots
from symobs.systems.varying import Varying

_SAMPLES = 1024  # of a period
_MOST_HARMONICS = 60
_DROPPED = (0.04, 0.015, 0.004, 0.001, 1e-4)  # shares of the gain's root mean square
_MOST_CHANGE = 0.08  # of the gain, likewise
_MOST_TRANSIENT = 1.15  # times that of the gain given
_MOST_DIGITS = 13


class NearbyGains:
    """Gains near a given one, and how far their poles lie from the task's."""

    def __init__(self, task: Task, gain: Varying) -> None:
        self._task, self._gain = task, gain
        sampled = SampledPair.of(task, task.span, Fineness(32, 1.2, stages=8), gain=gain)
        self._sampled = sampled.in_units_of(yardstick(task).sampled)
        self._L, self._units = self._sampled.scaled_gain(gain), self._sampled.gain_units

    def error(self, gain: Varying) -> float:
        """As `Certificate.error`, and infinite if it cannot be told."""
        return self._error(self._sampled.scaled_gain(gain))

    def _error(self, L: Floats) -> float:
        from scipy.optimize import linear_sum_assignment

        try:
            found = Characteristic(self._sampled.loop(L))
        except LinAlgError:
            return np.inf
        with precision(found.bits):
            roots, targets = enclose_roots(found.polynomial.coefficients[::-1]), wanted_roots(self._task)
            gaps = [[float(abs((z - x) / (1 if x == 0 else x))) for z, _ in roots] for x in targets]
        distances = np.nan_to_num(gaps, nan=1e30).clip(max=1e30)
        return float(distances[linear_sum_assignment(distances)].max())

    def shortest(self, tolerance: float) -> Varying | None:
        """The first series, or list of steps, that seems to be within the tolerance."""
        if self._task.resets or not self._L.any():
            return None
        (space, given), target = self._coefficients(), PoleTarget.of(self._task)
        size, order = float(np.linalg.norm(given)), np.argsort(np.abs(given).ravel())
        for share in _DROPPED:
            progress.report("Rounding the gain")
            dropped, kept = np.split(
                order, [np.searchsorted(np.cumsum(given.flat[order] ** 2), (share * size) ** 2)]
            )
            pruned, kept = given * self._units, np.sort(kept)
            pruned.flat[dropped] = 0
            if len(kept) < len(target.rows) or not (near := restore_poles(space, target, pruned, kept, size)):
                continue
            free = kept[pivots(near[1].jacobian(space)[:, kept])]
            coarse = to_powers(near[0], np.round(np.log10(self._units * share * size / np.sqrt(len(kept)))))
            coarse.flat[free] = near[0].flat[free]
            found = restore_poles(space, target, coarse, free, size)
            if not found or not self._is_near(space.at_nodes(found[0] / self._units)):
                continue
            if (short := self._with_fewest_digits(space, found[0], free, tolerance)) is not None:
                return space.gain(
                    np.frompyfunc(lambda x: short_number(sp.Float(x), _MOST_DIGITS), 1, 1)(short)
                )
        return None

    def _coefficients(self) -> tuple[Space, Floats]:
        """(a space, the scaled coefficients of the given gain in it)."""
        sampled, timeline = self._sampled, self._sampled.timeline
        if sampled.grid is None:
            return Space(sampled, np.ones(self._units.shape, bool)), self._L
        series, shares = Series.of(sampled, range(_MOST_HARMONICS + 1)), np.arange(_SAMPLES) / _SAMPLES
        values = timeline.values(self._gain, timeline.moments(shares * sampled.grid.length)) / self._units
        even = waves(series.orders, 2 * np.pi * shares)
        return series, np.tensordot(even.T / np.sum(even**2, axis=0)[:, None], values, 1)

    @cached_property
    def _transient(self) -> float:
        return self._sampled.loop(self._L).transient()

    def _is_near(self, L: Floats) -> bool:
        loop = self._sampled.loop(L)
        if loop.mean((L - self._L) ** 2).sum() > _MOST_CHANGE**2 * loop.mean(self._L**2).sum():
            return False
        return not loop.rate > 0 or loop.transient() <= _MOST_TRANSIENT * self._transient

    def _with_fewest_digits(
        self, space: Space, found: Floats, free: Floats, tolerance: float
    ) -> Floats | None:
        def rounded(digits: Floats) -> Floats:
            coefficients = found.copy()
            coefficients.flat[free] = to_digits(found.flat[free], digits)
            return coefficients

        def fits(digits: Floats) -> bool:
            return self._error(space.at_nodes(rounded(digits) / self._units)) <= tolerance

        uniform = (np.full(len(free), count) for count in range(2, _MOST_DIGITS + 1))
        if (digits := next(filter(fits, uniform), None)) is None:
            return None
        for place in range(len(free)):
            while digits[place] > 2 and fits(fewer := digits - (np.arange(len(free)) == place)):
                digits = fewer
        return rounded(digits)
