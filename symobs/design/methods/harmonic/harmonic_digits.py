"""Round most coefficients of a harmonic gain to a few digits, and refine the others in high precision."""

import math

import numpy as np
import sympy as sp
from flint import arb_mat

from symobs.algebra.balls import approximate, to_mpmath, to_sympy
from symobs.algebra.symbols import Matrix, t
from symobs.design.methods.harmonic.equations import Equations, Target
from symobs.design.methods.harmonic.path import Path
from symobs.design.methods.method import Task
from symobs.design.methods.refinement import StuckError, broyden, pivots
from symobs.numerics.doubles import Floats
from symobs.precision import bits_for, precision
from symobs.proof.kernel.arithmetic import ordered_product
from symobs.proof.search.steps import Propagator
from symobs.systems.varying import Varying


class Refinement:
    """One free coefficient for each pole; the rest are short decimals."""

    def __init__(self, task: Task, theta: Floats, scale: float) -> None:
        self.task, self.shape, self.scale = task, theta.shape, scale
        path = Path(Equations(task, len(theta) // 2, fineness=2), Target.of(task), scale)
        # The search scales its waves to mean square 1; people read plain sines and cosines.
        amplitude = np.broadcast_to(
            np.where(np.arange(len(theta)), math.sqrt(2), 1)[:, None, None], theta.shape
        ).ravel()
        outcome = path.newton(theta.ravel(), path.evaluate(theta), path.goal, 1e-7, most=10)
        if outcome is None:
            raise StuckError("on a finer grid")
        solution, self.free = outcome[0], pivots(outcome[1][1])
        largest = math.floor(math.log10(np.abs(solution * amplitude).max() + 1e-6 * scale))
        for kept in (2, 3, 4, 6, 9):
            unit = sp.Integer(10) ** (largest - kept)
            wholes = np.round(solution * amplitude / float(unit))
            rounded = wholes * float(unit) / amplitude
            if outcome := path.newton(
                rounded, path.evaluate(rounded), path.goal, 1e-9, most=10, columns=self.free
            ):
                break
        else:
            raise StuckError("when its coefficients were rounded")
        self.coefficients = [int(whole) * unit for whole in wholes]
        self.values = arb_mat((outcome[0] * amplitude)[self.free, None].tolist())
        self.jacobian = arb_mat((outcome[1][1] / amplitude)[:, self.free].tolist())
        self.lost_bits = max(
            0, math.ceil(math.log2(np.abs(outcome[1][1]).max() * (np.abs(solution).max() + scale)))
        )

    def _series(self, free_values: list[sp.Expr], digits: int | None = None) -> Matrix:
        coefficients = np.array(
            [sp.Float(c, digits) if digits else c for c in self.coefficients], dtype=object
        )
        coefficients[self.free] = free_values
        angle = 2 * sp.pi * t / self.task.period
        waves = [sp.S.One] + [
            wave(m * angle) for m in range(1, self.shape[0] // 2 + 1) for wave in (sp.cos, sp.sin)
        ]
        by_entry = coefficients.reshape(self.shape[0], -1).T
        return Matrix(
            *self.shape[1:],
            [sp.Add(*(c * wave for c, wave in zip(row, waves, strict=True))) for row in by_entry],
        )

    def _residual(self, values: arb_mat, bits: int) -> arb_mat:
        task = self.task
        gain = self._series([to_sympy(value.fmpq()) for value in values.entries()])
        steps = Propagator((task.A - Varying.of(gain) @ task.channel).matrix, task.period).estimates(
            bits + self.lost_bits
        )
        monodromy = ordered_product([step.mid() for step in steps]).mid()
        target = Target.of(task)
        reached = target.coordinates(monodromy.charpoly().coeffs()[-2::-1])
        return arb_mat(
            [[a - b] for a, b in zip(reached, target.coordinates(target.coefficients), strict=True)]
        ).mid()

    def gain(self, digits: int) -> Matrix:
        """Broyden's method, from the Jacobian in doubles."""
        rates = [approximate(pole * self.task.period).real for pole in (*self.task.poles, *self.task.fixed)]
        goal, spread = bits_for(digits), int(sum(max(rates) - rate for rate in rates) / math.log(2))
        with precision(goal + 2 * self.lost_bits + spread + 200):
            self.values, self.jacobian = broyden(
                self._residual, self.values, self.jacobian, goal + self.lost_bits, self.scale
            )
            shown = digits + self.lost_bits * 3 // 10 + 2
            return self._series([sp.Float(to_mpmath(value), shown) for value in self.values.entries()], shown)
