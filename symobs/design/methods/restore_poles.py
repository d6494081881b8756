"""Newton's method on the poles: some coefficients of a gain make up for a change in the others.

`restore_poles` works in doubles. `RefinedGain` goes on from there to any number of digits.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp
from flint import acb, arb, arb_mat
from numpy.linalg import LinAlgError

from symobs import progress
from symobs.algebra.balls import enclose, to_mpmath, to_sympy
from symobs.analysis.gains.characteristic import Characteristic, Chart, Polynomial
from symobs.analysis.gains.modal import characteristic_of
from symobs.analysis.gains.spaces import Space
from symobs.design.methods.method import Task
from symobs.design.methods.reference_gain import exponents_of
from symobs.numerics.doubles import Floats
from symobs.precision import bits_for, precision
from symobs.proof.kernel.arithmetic import magnitude, ordered_product
from symobs.proof.kernel.spectra import ball_matrices
from symobs.proof.search.steps import Propagator
from symobs.reading.matrices import exact
from symobs.systems.varying import Varying

_NEWTON_STEPS = 12
_PATIENCE = 6  # steps in high precision that gain nothing
_FIRST_BITS = 100


class StuckError(Exception):
    """A search cannot go on. The message says where."""


@dataclass(frozen=True)
class PoleTarget:
    """The polynomial that a task's loop is to have, and the `rows` of it that a gain can set."""

    task: Task
    polynomial: Polynomial
    rows: list[int]

    @classmethod
    def of(cls, task: Task) -> "PoleTarget":
        exponents = exponents_of(task)
        sizes = exponents.real if task.varies or task.is_discrete else np.abs(exponents)
        # c_k is led by the product of the k largest roots, so it is the one to set the k-th.
        rows = [k for k, place in enumerate(np.argsort(-sizes, kind="stable"), 1) if place < len(task.poles)]
        with precision(200 + 20 * task.states):
            return cls(task, Polynomial.with_roots(wanted_roots(task)), rows)


def wanted_roots(task: Task) -> list[acb]:
    """The multipliers, or the poles of a constant loop, at flint's precision."""
    roots = [acb(enclose(pole)) for pole in task.poles + task.fixed]
    return [(root * enclose(task.period)).exp() for root in roots] if task.varies else roots


class PoleEquations:
    """To first order, a change dL of the gain meets the target if the mean of trace(G[i]^T dL) is miss[i]."""

    def __init__(
        self, here: Characteristic, target: PoleTarget, C: Floats, *, gaps_only: bool = False
    ) -> None:
        self.target, self.bits = target, here.bits
        with precision(here.bits):
            self.chart = Chart(here.polynomial, target.polynomial, target.rows, gaps_only=gaps_only)
        if not self.chart.rows:
            raise StuckError("with nothing to set")
        self.G, self.W = here.gradients(self.chart, C)
        self.miss = self.miss_of(here)

    def miss_of(self, other: Characteristic) -> Floats:
        """Of another loop, in the same coordinates."""
        with precision(max(other.bits, self.bits)):
            return np.array([float(x) for x in (self.W * self.chart.miss(other.polynomial)).entries()])

    def jacobian(self, space: Space) -> Floats:
        """By the scaled coefficients of a space."""
        return space.by_coefficient(self.G).reshape(len(self.G), -1)


def pivots(jacobian: Floats) -> list[int]:
    """One column for each row, as independent as they can be."""
    from scipy.linalg import qr

    rows = np.linalg.qr((jacobian / np.abs(jacobian).max(axis=1, keepdims=True)).T)[0].T
    return sorted(map(int, qr(rows, pivoting=True, mode="r")[1][: len(jacobian)]))


def restore_poles(
    space: Space, target: PoleTarget, start: Floats, free: Sequence[int] | Floats, size: float
) -> tuple[Floats, PoleEquations] | None:
    """(coefficients with the poles, the equations there), by the least change at the `free` places.

    Coefficients are in the user's units, so that short decimals stay so. `size` is that of the scaled ones.
    It gives None unless the steps shrink until rounding ends their progress.
    """
    sampled, coefficients, before = space.sampled, start.copy(), np.inf
    units = np.broadcast_to(sampled.gain_units, start.shape).flat[free]
    for _ in range(_NEWTON_STEPS):
        try:
            loop = sampled.loop(space.at_nodes(coefficients / sampled.gain_units))
            equations = PoleEquations(characteristic_of(loop), target, sampled.C)
            step = np.linalg.lstsq(equations.jacobian(space)[:, free], equations.miss, rcond=1e-13)[0]
        except LinAlgError:
            return None
        length = float(np.linalg.norm(step)) / size
        if not length < min(before, 0.3):
            return (coefficients, equations) if before < 1e-8 else None
        coefficients.flat[free] += step * units
        if length < 1e-11 or before / 4 < length < 1e-8:
            return coefficients, equations
        before = length
    return None


class RefinedGain:
    """An observer's gain from `restore_poles`, whose `free` coefficients get any number of digits."""

    def __init__(
        self, space: Space, coefficients: Floats, equations: PoleEquations, free: list[int], size: float
    ) -> None:
        """`size` is that of a scaled coefficient that is not small."""
        self.space, self._equations, self._free = space, equations, free
        self._numbers = np.frompyfunc(lambda x: sp.Float(x) if x else sp.S.Zero, 1, 1)(coefficients)
        self._units = np.broadcast_to(space.sampled.gain_units, coefficients.shape).flat[free]
        scaled = coefficients.flat[free] / self._units
        self._size, self._values = size + np.abs(scaled).max(), arb_mat(scaled[:, None].tolist())
        self._slopes = arb_mat(equations.jacobian(space)[:, free].tolist())

    def gain(self, digits: int) -> Varying:
        with precision(self._equations.bits):  # the bits that the poles lose beside the coefficients
            slopes = self._equations.W.solve(self._slopes, algorithm="approx").entries()
            lost = max(0, math.ceil(math.log2(self._size * max(abs(float(x)) for x in slopes))))
        with precision(bits_for(digits) + lost + self._equations.bits):
            self._refine(bits_for(digits) + lost)
            return self._with([sp.Float(to_mpmath(x), digits + lost * 3 // 10 + 2) for x in self._unscaled()])

    def _unscaled(self) -> list[arb]:
        return [
            (x * unit).mid() for x, unit in zip(self._values.entries(), self._units.tolist(), strict=True)
        ]

    def _with(self, values: list[sp.Expr]) -> Varying:
        numbers = self._numbers.copy()
        numbers.flat[self._free] = values
        return self.space.gain(numbers)

    def _excess(self, bits: int) -> arb_mat:
        """Minus the miss, from steps of so many bits."""
        task = self._equations.target.task
        gain = self._with([to_sympy(x.fmpq()) for x in self._unscaled()])
        if self.space.sampled.grid:
            factors = Propagator(task.A - gain @ task.channel, task.period).estimates(bits)
        else:
            triples = zip(
                *(ball_matrices(x.steps) for x in (task.A, gain.each(exact), task.channel)), strict=True
            )
            factors = [A - L * C for A, L, C in triples]
        monodromy = ordered_product([factor.mid() for factor in factors]).mid()
        chart = self._equations.chart.towards(Polynomial.with_roots(wanted_roots(task)))
        return (self._equations.W * -chart.miss(Polynomial.of(monodromy))).mid()

    def _refine(self, goal: int) -> None:
        """Broyden's method, until the values are good to 2^-goal of their size."""
        step, reached, misses = None, 0, 0
        while misses < _PATIENCE:
            # Each step gains some digits, so early ones need few.
            bits = min(goal, reached + _FIRST_BITS)
            excess = self._excess(bits + 16)
            if step is not None and any(step.entries()):
                update = excess * step.transpose() * (1 / (step.transpose() * step)[0, 0])
                self._slopes = (self._slopes + update).mid()
            step = -self._slopes.solve(excess, nonstop=True, algorithm="approx").mid()
            small = magnitude(arb(self._size)) - max(map(magnitude, step.entries()))
            if small < 0:
                break
            self._values = (self._values + step).mid()
            progress.report("Refining the gain", min(1.0, small / goal))
            # The step just taken gains about as many bits as the one before it did.
            gained = min(small - reached, 40) if reached else 0
            if bits == goal and small + gained >= goal:
                return
            misses = misses + 1 if small <= reached else 0
            reached = max(reached, small)
        raise StuckError("in high precision")
