"""Round all but one coefficient for each pole to a few digits, and refine those in high precision."""

import math
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp
from flint import arb, arb_mat

from symobs.algebra.balls import enclose, to_mpmath, to_sympy
from symobs.algebra.symbols import Matrix
from symobs.analysis.gains.characteristic import Polynomial
from symobs.analysis.gains.gain_series import series_space
from symobs.analysis.gains.sampled_pair import Fineness, SampledPair, loop_sampler
from symobs.analysis.gains.spaces import Space
from symobs.design.methods.method import Task
from symobs.design.methods.refinement import StuckError, broyden, pivots
from symobs.design.methods.tame.least_energy import Model, Point, restore, wanted_polynomial
from symobs.numerics.doubles import Floats, as_double
from symobs.numerics.fourier import FourierSeries, combination, wave_formulas
from symobs.precision import bits_for, precision
from symobs.proof.kernel.arithmetic import ordered_product
from symobs.proof.kernel.spectra import ball_matrices
from symobs.proof.search.steps import Propagator
from symobs.systems.varying import Varying

_KEPT_DIGITS = (2, 3, 4, 6, 9)  # below the first digit of the largest scaled coefficient
_ROUNDING_COST = 1.02  # the factor by which rounding may raise the energy
_ACCURATE = Fineness(16, 1.5, stages=8)


@dataclass(frozen=True)
class Shape:
    """Scaled coefficients: of the waves of `orders`; or else one matrix for each step, or one for all."""

    allowed: Floats
    orders: tuple[int, ...] | None
    coefficients: Floats


class Digits:
    def __init__(self, task: Task, shape: Shape, point: Point) -> None:
        self.task = task
        self.shape = shape
        sampled, self._space = self._accurate(point.sampled)
        point = Point(sampled, point.goal, self._space.at_nodes(shape.coefficients))
        point = restore(point, self._space, 1e-7)
        self._units = np.broadcast_to(sampled.gain_units, shape.coefficients.shape).ravel()
        theta = self._space.coefficients_of(point.L).ravel()
        jacobian = self._jacobian(Model(point, self._space))
        # Each column is measured by what its coefficient costs.
        prices = np.sqrt(self._space.prices(point.Y, point.flow.weights)).ravel()
        self._free = pivots(
            jacobian / prices * np.broadcast_to(shape.allowed, shape.coefficients.shape).ravel()
        )
        for kept in _KEPT_DIGITS:
            self._powers = (
                np.floor(np.log10(self._units * max(np.abs(theta).max(), 1e-3 * point.goal.noise))) - kept
            )
            self._wholes = np.round(theta * self._units / 10**self._powers)
            found = self._newton(point, self._wholes * 10**self._powers / self._units)
            if found and found[1].point.J <= _ROUNDING_COST * point.J:
                break
        else:
            raise StuckError("when its coefficients were rounded")
        rounded, self._model = found
        self._values = arb_mat(rounded[self._free, None].tolist())
        self._slopes = arb_mat(self._jacobian(self._model)[:, self._free].tolist())

    def _accurate(self, sampled: SampledPair) -> tuple[SampledPair, Space]:
        """The pair on a grid that gives this gain's poles to about the precision of doubles."""
        shape, task = self.shape, self.task
        if shape.orders is None:
            is_shared = len(shape.coefficients) < len(sampled.A)
            return sampled, Space(shape.allowed, np.ones((len(sampled.A), 1)) if is_shared else None)
        series = FourierSeries(shape.orders, shape.coefficients * sampled.gain_units, as_double(task.period))
        fineness = replace(_ACCURATE, steps=max(_ACCURATE.steps, 3 * max(shape.orders)))
        finer = SampledPair.of(task, task.span, fineness, follow=loop_sampler(task, series))
        finer = finer.in_units(sampled.states, sampled.outputs)
        return finer, series_space(finer, shape.orders, task.period, shape.allowed)

    def _jacobian(self, model: Model) -> Floats:
        return self._space.by_coefficient(model.G, model.point.flow.weights).reshape(len(model.G), -1)

    def _newton(self, near: Point, theta: Floats) -> tuple[Floats, Model] | None:
        """In the free coefficients, until rounding ends the progress."""
        before = np.inf
        for _ in range(12):
            try:
                model = Model(
                    near.at(self._space.at_nodes(theta.reshape(self.shape.coefficients.shape))), self._space
                )
                step = np.linalg.solve(self._jacobian(model)[:, self._free], model.miss)
                size = np.linalg.norm(step) / (np.linalg.norm(theta) + near.goal.noise)
            except np.linalg.LinAlgError:
                return None
            theta = theta.copy()
            theta[self._free] += step
            if size < 1e-11 or (size < 1e-8 and size > before / 4):
                return theta, model
            if not size < min(before, 0.3):
                return None
            before = size
        return None

    def _gain(self, free: list[sp.Expr], *, as_floats: bool) -> Varying:
        numbers = [
            int(whole) * sp.Integer(10) ** int(power)
            for whole, power in zip(self._wholes, self._powers, strict=True)
        ]
        values = np.array([sp.Float(x, 15) if as_floats and x else x for x in numbers], dtype=object)
        values[self._free] = free
        coefficients = values.reshape(self.shape.coefficients.shape)
        if self.shape.orders is not None:
            return Varying.of(combination(coefficients, wave_formulas(self.shape.orders, self.task.period)))
        steps = tuple(Matrix(step.tolist()) for step in coefficients)
        return Varying(steps, self.task.is_discrete).over(self.task.A.count)

    def _in_user_units(self, values: arb_mat) -> list[arb]:
        return [
            (x * unit).mid()
            for x, unit in zip(values.entries(), self._units[self._free].tolist(), strict=True)
        ]

    def _residual(self, values: arb_mat, bits: int) -> arb_mat:
        task = self.task
        gain = self._gain([to_sympy(x.fmpq()) for x in self._in_user_units(values)], as_floats=False)
        if task.is_discrete:
            triples = zip(*map(ball_matrices, (task.A.steps, gain.steps, task.channel.steps)), strict=True)
            factors = [A - L * C for A, L, C in triples]
        elif self.shape.orders is None:
            loop = (task.A - gain @ task.channel).matrix
            factors = [arb_mat(*loop.shape, list(map(enclose, loop)))]
        else:
            crossing = Propagator((task.A - gain @ task.channel).matrix, task.period)
            factors = crossing.estimates(bits)
        monodromy = ordered_product([factor.mid() for factor in factors]).mid()
        chart = self._model.chart.towards(wanted_polynomial(task))
        return (self._model.W * -chart.miss(Polynomial.of(monodromy))).mid()

    def gain(self, digits: int) -> Varying:
        model = self._model
        with precision(model.point.characteristic.bits):
            lost = max(0, math.ceil(math.log2(model.sensitivity(self._slopes, self._values))))
        goal = bits_for(digits) + lost
        with precision(goal + model.point.characteristic.bits):
            self._values, self._slopes = broyden(
                self._residual, self._values, self._slopes, goal, model.point.goal.noise
            )
            shown = digits + lost * 3 // 10 + 2
            return self._gain(
                [sp.Float(to_mpmath(x), shown) for x in self._in_user_units(self._values)], as_floats=True
            )
