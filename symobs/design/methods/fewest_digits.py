"""The fewest terms and digits that keep the poles, searched for in doubles. Nothing here is proved.

The gain is taken as a Fourier series, or as its steps. Small terms are dropped and most of the others rounded
coarsely. One coefficient for each pole makes up for that, by Newton's method, and gets the digits it needs.
"""

from functools import cached_property

import numpy as np
import sympy as sp
from flint import acb
from numpy.linalg import LinAlgError

from symobs import progress
from symobs.algebra.balls import enclose
from symobs.algebra.symbols import Matrix
from symobs.analysis.gains.characteristic import Characteristic, Chart
from symobs.analysis.gains.quality import loop_samples
from symobs.analysis.gains.sampled_pair import Fineness, sampler
from symobs.design.methods.method import Task
from symobs.design.methods.reference_gain import yardstick
from symobs.design.methods.refinement import pivots
from symobs.design.methods.tame.least_energy import Budget, Goal
from symobs.formulas.digits import short_number
from symobs.numerics.doubles import Floats, as_double
from symobs.numerics.fourier import combination, orders_of, wave_formulas, waves
from symobs.precision import precision
from symobs.proof.search.roots import enclose_roots
from symobs.systems.varying import Varying

_SAMPLES = 1024  # of a period
_MOST_HARMONICS = 60
_DROPPED = (0.04, 0.015, 0.004, 0.001, 1e-4)  # shares of the gain's root mean square
_MOST_CHANGE = 0.08  # of the gain, likewise
_MOST_TRANSIENT = 1.15  # times that of the gain given
_NEWTON_STEPS = 10
_MOST_DIGITS = 13


class Estimate:
    """How far the poles of gains near a given one lie from the task's. Gains are at the nodes, and scaled."""

    def __init__(self, task: Task, gain: Varying) -> None:
        self.task = task
        self.gain = gain
        units = yardstick(task).sampled
        sampled = loop_samples(task, task.span, gain, Fineness(32, 1.2, stages=8))
        self.sampled = sampled.in_units(units.states, units.outputs)
        self.goal = Goal.of(task, 1.0, Budget(np.inf))

    def at_nodes(self, gain: Varying) -> Floats:
        return np.asarray(self.sampled.values(gain) / self.sampled.gain_units)

    def error(self, L: Floats) -> float:
        """As `Certificate.error`, and infinite if it cannot be told."""
        from scipy.optimize import linear_sum_assignment

        try:
            found = Characteristic(self.sampled.loop(L))
        except LinAlgError:
            return np.inf
        with precision(found.bits):
            roots = [root for root, _ in enclose_roots(found.polynomial.coefficients[::-1])]
            targets = [acb(enclose(pole)) for pole in self.task.poles + self.task.fixed]
            if self.task.varies:
                targets = [(pole * enclose(self.task.period)).exp() for pole in targets]
            distances = np.array(
                [[float(abs((z - x) / (1 if x == 0 else x))) for z in roots] for x in targets]
            )
        distances = np.nan_to_num(distances, nan=1e30).clip(max=1e30)
        return float(distances[linear_sum_assignment(distances)].max())

    def linearised(self, L: Floats) -> tuple[Floats, Floats]:
        """(G, miss): a change dL meets the poles if the mean of trace(G[i]^T dL) is miss[i]."""
        found = Characteristic(self.sampled.loop(L))
        with precision(found.bits):
            chart = Chart(found.polynomial, self.goal.polynomial, self.goal.rows)
            G, W = found.gradients(chart, self.sampled.C)
            miss = np.array([float(x) for x in (W * chart.miss(found.polynomial)).entries()])
        return G * found.flow.weights[:, None, None], miss


class Series:
    """The gain as coefficients[term, row, column], scaled, and in the form of an observer."""

    def __init__(self, estimate: Estimate) -> None:
        self._estimate = estimate
        self._task = task = estimate.task
        sampled = estimate.sampled
        self._units = sampled.gain_units
        self._orders: tuple[int, ...] = ()
        self._basis = None
        self.given = estimate.at_nodes(estimate.gain)
        if sampled.grid is not None:
            period = as_double(task.period)
            values = sampler(estimate.gain, task)(np.arange(_SAMPLES) * period / _SAMPLES) / self._units
            self._orders = orders_of(range(_MOST_HARMONICS + 1))
            uniform = waves(self._orders, 2 * np.pi * np.arange(_SAMPLES) / _SAMPLES)
            self.given = np.tensordot(uniform.T / np.sum(uniform**2, axis=0)[:, None], values, 1)
            self._basis = waves(self._orders, 2 * np.pi * sampled.grid.times / period)
        self._size = float(np.linalg.norm(self.given))

    def _at_nodes(self, coefficients: Floats) -> Floats:
        return coefficients if self._basis is None else np.tensordot(self._basis, coefficients, 1)

    def _jacobian(self, coefficients: Floats) -> tuple[Floats, Floats]:
        G, miss = self._estimate.linearised(self._at_nodes(coefficients))
        by_term = G if self._basis is None else np.einsum("nk,inrc->ikrc", self._basis, G, optimize=True)
        return by_term.reshape(len(G), -1), miss

    def _restored(self, start: Floats, free: Floats) -> Floats | None:
        """With the poles met again by the least change in the `free` coefficients."""
        coefficients, before = start.copy(), np.inf
        for _ in range(_NEWTON_STEPS):
            try:
                jacobian, miss = self._jacobian(coefficients)
                step = np.linalg.lstsq(jacobian[:, free], miss, rcond=1e-13)[0]
            except LinAlgError:
                return None
            size = np.linalg.norm(step) / self._size
            if not size < min(before, 0.3):
                return coefficients if before < 1e-8 else None
            coefficients.flat[free] += step
            if size < 1e-12:
                break
            before = size
        return coefficients

    @cached_property
    def _transient(self) -> float:
        return self._estimate.sampled.loop(self._estimate.at_nodes(self._estimate.gain)).transient()

    def _is_near(self, coefficients: Floats) -> bool:
        estimate = self._estimate
        weights = estimate.sampled.loop().weights[:, None, None]
        L, given = self._at_nodes(coefficients), estimate.at_nodes(estimate.gain)
        if np.sum(weights * (L - given) ** 2) > _MOST_CHANGE**2 * np.sum(weights * given**2):
            return False
        flow = estimate.sampled.loop(L)
        return not flow.rate > 0 or flow.transient() <= _MOST_TRANSIENT * self._transient

    def _kept(self, share: float) -> Floats:
        """The places of the coefficients that are left when the smallest, of that share in all, go."""
        sizes = np.abs(self.given).ravel()
        order = np.argsort(sizes)
        dropped = np.searchsorted(np.sqrt(np.cumsum(sizes[order] ** 2)), share * self._size)
        return np.sort(order[dropped:])

    def _to_places(self, coefficients: Floats, quantum: float) -> Floats:
        """Rounded in the user's units, to the decimal place that is worth about the quantum."""
        places = 10 ** np.round(np.log10(self._units * quantum))
        return np.asarray(np.round(coefficients * self._units / places) * places / self._units)

    def shortest(self, tolerance: float) -> Varying | None:
        """The first gain found that seems to be within the tolerance."""
        for share in _DROPPED if self._size else ():
            progress.report("Rounding the gain")
            kept = self._kept(share)
            if len(kept) < len(self._estimate.goal.rows):
                continue
            pruned = np.zeros_like(self.given)
            pruned.flat[kept] = self.given.flat[kept]
            if (near := self._restored(pruned, kept)) is None:
                continue
            free = kept[pivots(self._jacobian(near)[0][:, kept])]
            coarse = self._to_places(near, share * self._size / np.sqrt(len(kept)))
            coarse.flat[free] = near.flat[free]
            found = self._restored(coarse, free)
            if found is None or not self._is_near(found):
                continue
            if (short := self._with_fewest_digits(found, free, tolerance)) is not None:
                return self._formula(short)
        return None

    def _with_fewest_digits(self, coefficients: Floats, free: Floats, tolerance: float) -> Floats | None:
        units = np.broadcast_to(self._units, coefficients.shape).flat[free]

        def rounded(digits: Floats) -> Floats:
            result = coefficients.copy()
            values = zip(coefficients.flat[free] * units, digits, strict=True)
            result.flat[free] = np.array([float(f"{x:.{count - 1}e}") for x, count in values]) / units
            return result

        def fits(digits: Floats) -> bool:
            return self._estimate.error(self._at_nodes(rounded(digits))) <= tolerance

        uniform = (np.full(len(free), count) for count in range(2, _MOST_DIGITS + 1))
        if (digits := next(filter(fits, uniform), None)) is None:
            return None
        for place in range(len(free)):
            while digits[place] > 2 and fits(fewer := digits - (np.arange(len(free)) == place)):
                digits = fewer
        return rounded(digits)

    def _formula(self, coefficients: Floats) -> Varying:
        task = self._task
        numbers = [short_number(sp.Float(x), _MOST_DIGITS) for x in (coefficients * self._units).flat]
        table = np.array(numbers, dtype=object).reshape(coefficients.shape)
        steps = tuple(Matrix(step.tolist()) for step in table)
        if self._orders:
            gain = combination(table, wave_formulas(self._orders, task.period))
        else:
            gain = steps if task.is_discrete else steps[0]
        return task.from_observer_form(Varying.of(gain))
