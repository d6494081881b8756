"""The shift where it has no closed form: functions are sampled on a grid, and returned as Fourier series."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import mpmath
import numpy as np
import sympy as sp
from flint import arb, arb_mat, ctx

from symobs import limits, progress
from symobs.algebra.balls import enclose, enclose_all, float_of, from_mpmath, to_mpmath
from symobs.algebra.derivation import NamedMatrices
from symobs.algebra.field import Array
from symobs.algebra.functions import has_switches
from symobs.algebra.symbols import Matrix
from symobs.analysis.floquet.floquet import floquet_of
from symobs.analysis.floquet.modes import Block, Mode, ascending_modes, stacked
from symobs.design.methods.accuracy import proven_to_digits
from symobs.design.methods.method import Result, Task
from symobs.design.methods.shift.mode_pairing import Choice, shifted_poles, shifts
from symobs.design.methods.shift.sampled_functions import Grid
from symobs.design.methods.shift.shift_recursion import shift_modes
from symobs.errors import DesignError, LimitError
from symobs.precision import bits_for, mpmath_digits, precision
from symobs.proof.search.steps import Propagator
from symobs.reading.poles import same_multiplier
from symobs.systems.linear import Linear
from symobs.systems.varying import Varying


def sampled_shift(task: Task, blocks: list[Block] | None, choice: Choice) -> Result:
    """`blocks` is the closed Floquet form, if there is one."""
    if has_switches(task.A.matrix) or has_switches(task.channel.matrix):
        raise DesignError(
            "The shift needs smooth coefficients for its Fourier series; use method='harmonic'."
        )
    if blocks and not all(block.is_real or len(block.exponents) == 2 for block in blocks):
        blocks = None
    return proven_to_digits(task, partial(_build, task, blocks, choice))


def _build(task: Task, blocks: list[Block] | None, choice: Choice, digits: int) -> Result:
    source = _ClosedModes(blocks) if blocks else _NumericalModes(task, digits)
    rates, channels = shifts(task, source.modes, choice)
    moving = [source.modes[number] for number in rates]
    turns = 2 if any(mode.flips for mode in moving) else 1
    points = (64 if task.period else 4) * turns
    with precision(bits_for(digits) + 64 + source.lost_bits):
        while True:
            progress.report(f"Shift on {points} points")
            grid = Grid((task.period or sp.S.One) * turns, points, digits)
            V, J = source.on(grid, moving, turns)
            gammas = [enclose(rate) for rate in rates.values()]
            moves = shift_modes(
                grid,
                V,
                J,
                grid.sample(task.channel.matrix),
                gammas,
                [mode.exponent for mode in moving],
                channels,
            )
            H = sum((move.v @ move.alpha for move in moves), grid.sample(task.channel.matrix.T * 0))
            if all(map(grid.resolves, [H, *(move.v for move in moves)])):
                break
            points *= 2
            if points > 4 * limits.HARMONICS:
                raise LimitError(
                    f"The shift needs more than the limit of {limits.HARMONICS} harmonics for {task.digits} "
                    "digits; ask for fewer, or use method='auto'."
                )
        steps = {}
        for number, move in zip(rates, moves, strict=True):
            for name, value in (("v", move.v), ("alpha", move.alpha), ("H", move.v @ move.alpha)):
                steps[f"{name}_{number + 1}"] = grid.series(value)
        steps["H"] = grid.series(H)
        left = grid.inverse(V) if V.shape[0] == V.shape[1] else None
        for place, (number, move) in enumerate(zip(rates, moves, strict=True)):
            integral = float_of(to_mpmath(move.power * enclose(task.period or sp.S.One)), task.digits)
            steps[f"I_{number + 1}"] = partial(Matrix, [integral])
            steps[f"d_{number + 1}"] = partial(_exponential, grid.series(np.array([[grid.area(move.drift)]])))
            if left is not None:
                steps[f"w_{number + 1}"] = grid.series(left[[place]])
        gain = grid.series(-H)()
    poles, notes = shifted_poles(task, source.modes, rates)
    return Result("shift", Varying.of(gain), poles, NamedMatrices(steps), notes=notes)


def _exponential(series: Callable[[], Matrix]) -> Matrix:
    return Matrix([sp.exp(series()[0], evaluate=False)])


@dataclass
class _ClosedModes:
    blocks: list[Block]
    lost_bits: int = 64

    @property
    def modes(self) -> list[Mode]:
        return ascending_modes(self.blocks)

    def on(self, grid: Grid, moving: list[Mode], turns: int) -> tuple[Array, Array]:
        V, J = stacked(self.blocks, moving)
        return grid.sample(V), np.array(enclose_all(J), dtype=object).reshape(J.shape)


class _NumericalModes:
    """Eigenvectors of the monodromy, carried through the period."""

    def __init__(self, task: Task, digits: int) -> None:
        self.period = task.period or sp.S.One
        self.open_loop = floquet_of(Linear.plant(task.time, task.A), min(digits + 20, limits.DIGITS))
        self.crossing = Propagator(task.A.matrix, self.period)
        with mpmath_digits(digits + 20):
            sizes = [mpmath.log(abs(mu), 2) for mu in self.open_loop.multipliers]
            self.lost_bits = 64 + 2 * int(max(sizes) - min(sizes))
            self.modes = []
            for j, (mu, exponent) in reversed(
                list(enumerate(zip(self.open_loop.multipliers, self.open_loop.exponents, strict=True)))
            ):
                flips = task.period is not None and not mu.imag and mu.real < 0
                self.modes.append(
                    Mode(float_of(exponent.real if flips else exponent, digits + 10), flips, j, 0)
                )

    def on(self, grid: Grid, moving: list[Mode], turns: int) -> tuple[Array, Array]:
        count = grid.points // turns
        times = [self.period * sp.Rational(j, count) for j in range(count + 1)]
        transitions = [self.crossing.transition(times[j], times[j + 1], ctx.prec) for j in range(count)]
        monodromy = transitions[0]
        for transition in transitions[1:]:
            monodromy = (transition * monodromy).mid()
        V, J = np.empty((monodromy.nrows(), len(moving)), dtype=object), np.full((len(moving),) * 2, arb(0))
        for j, mode in enumerate(moving):
            if (
                sum(
                    same_multiplier(mode.as_pole(self.period), m.as_pole(self.period), self.period)
                    for m in self.modes
                )
                > 1
            ):
                raise DesignError(
                    "The shift cannot separate equal multipliers numerically; use method='auto'."
                )
            multiplier, vectors = _eigenpair(
                monodromy, from_mpmath(self.open_loop.multipliers[mode.block].real)
            )
            J[j, j] = (abs(multiplier).log() / enclose(self.period)).mid()
            shrink = (-J[j, j] * enclose(self.period) / count).exp()
            for transition in (transitions * turns)[:-1]:
                vectors.append((transition * vectors[-1] * shrink).mid())
            V[:, j] = [grid.function([vector[row, 0] for vector in vectors]) for row in range(len(V))]
        return V, J


def _eigenpair(matrix: arb_mat, guess: arb) -> tuple[arb, list[arb_mat]]:
    """Inverse iteration from a close guess at a simple eigenvalue."""
    n = matrix.nrows()
    identity = arb_mat(n, n, [int(i == j) for i in range(n) for j in range(n)])
    shifted = (matrix - identity * guess * (1 + arb(2) ** (-ctx.prec // 4))).mid()
    vector = arb_mat(n, 1, [arb(j + 2).sqrt() for j in range(n)])
    for _ in range(12):
        vector = shifted.solve(vector, algorithm="approx").mid()
        largest = max(range(n), key=lambda row: abs(to_mpmath(vector[row, 0])))
        vector = (vector * (1 / vector[largest, 0])).mid()
    return (matrix * vector)[largest, 0].mid(), [vector]
