"""The periodic eigenvalue shift. With v_i' = (A + (H_1 + ... + H_(i-1)) C - lam_i I) v_i,

    alpha_i = (gamma_i - lam_i) (C v_i)^T / mean |C v_i|^2,    H_i = v_i alpha_i

moves the exponent lam_i to gamma_i and no other. The observer's gain is L = -H. Where only some
channels are to move a mode, C in its alpha has zeros for the others.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial, reduce

import numpy as np
import sympy as sp
from flint import fmpq

from symobs.algebra import linear
from symobs.algebra.constants import substituted
from symobs.algebra.derivation import NamedMatrices
from symobs.algebra.field import Array, FunctionField
from symobs.algebra.fraction import Fraction
from symobs.algebra.harmonics import fourier, time_angle
from symobs.algebra.symbols import Matrix, t, unknowns
from symobs.algebra.tidy import tidy, tidy_matrix
from symobs.algebra.trigonometric import NoClosedFormError, integral, mean_formula, periodic_solution
from symobs.algebra.zeros import real_poles
from symobs.analysis.floquet.closed_form import floquet_blocks
from symobs.analysis.floquet.modes import Block, Mode, ascending_modes, stacked
from symobs.design.methods.method import Result, Task
from symobs.design.methods.shift.mode_pairing import Channels, Choice, shifted_poles, shifts
from symobs.design.methods.shift.shift_recursion import Move, shift_modes
from symobs.design.methods.shift.shift_series import sampled_shift
from symobs.display import listed
from symobs.errors import DesignError
from symobs.formulas.nodes import Definition, Names, times, total
from symobs.formulas.shortening import entries_or_scalar, gain_from


def shift(
    task: Task, *, modes: object = None, channels: tuple[Channels, ...] | None = None, numerical: bool = True
) -> Result:
    """In closed form where there is one, and otherwise, if `numerical`, as a Fourier series."""
    blocks, choice = None, Choice(modes, channels)
    try:
        blocks = floquet_blocks(task.A.matrix, task.period)
        return _closed_shift(task, blocks, choice)
    except NoClosedFormError as error:
        if not numerical:
            raise DesignError(cause=f"The shift has no closed form here: {error.cause}") from None
        if names := unknowns([task.A.matrix, task.channel.matrix, *task.poles]):
            raise DesignError(
                cause=f"The shift has no closed form here ({error.cause}), and a Fourier series needs "
                "numbers",
                remedy=f"give {listed(names)} a value",
            ) from None
        result = sampled_shift(task, blocks, choice)
        return replace(result, notes=(f"The gain is computed numerically, because {error}.", *result.notes))


class _NewConstantError(Exception):
    """A mean lies outside the field, which must be built again with it."""


class _Exact:
    """The calculus of `shift_modes` on a function field."""

    def __init__(self, field: FunctionField, means: set[sp.Expr]) -> None:
        self.field, self.means = field, means

    def mean(self, function: Fraction) -> Fraction:
        if (terms := fourier(function, time_angle(self.field))) is not None:
            return terms.get(0, self.field.zero)
        if (formula := mean_formula(function)) not in self.means:
            raise _NewConstantError(formula)
        return self.field(formula)

    def solve(self, a: Fraction, f: Fraction) -> Fraction:
        solution: Fraction = periodic_solution(np.array([[a]]), self.field.zeros(1, 1), np.array([[f]]))[0, 0]
        return solution

    def vanishes(self, vector: Array, scale: Array) -> bool:
        return linear.is_zero(vector)

    def simplified(self, array: Array) -> Array:
        return linear.reduced(array)


def _closed_shift(task: Task, blocks: list[Block], choice: Choice) -> Result:
    modes = ascending_modes(blocks)
    rates, channels = shifts(task, modes, choice)
    if not all(blocks[modes[number].block].is_real for number in rates):
        raise NoClosedFormError("the exponents are roots of a polynomial of high degree")
    V, J = stacked(blocks, [modes[number] for number in rates])
    means: set[sp.Expr] = set()
    while True:
        field = FunctionField(
            task.A.matrix,
            task.channel.matrix,
            [b.V for b in blocks],
            J,
            list(rates.values()),
            sorted(means, key=str),
        )
        C = field.matrix(task.channel.matrix)
        try:
            moves = shift_modes(
                _Exact(field, means),
                field.matrix(V),
                field.matrix(J),
                C,
                list(map(field, rates.values())),
                [J[i, i] for i in range(J.rows)],
                channels,
            )
            break
        except _NewConstantError as constant:
            means.add(constant.args[0])
    H = _checked_sum(field.matrix(task.A.matrix), C, moves)
    by_number = dict(zip(rates, map(_in_whole_numbers, moves), strict=True))
    steps: dict[str, Array] = {}
    others: dict[str, Callable[[], Matrix]] = {}
    for number, mode in enumerate(modes, 1):
        v, alpha = field.matrix(blocks[mode.block].V[:, mode.column]), field.zeros(1, len(C))
        if move := by_number.get(number - 1):
            v, alpha = move.v, move.alpha
            others[f"I_{number}"] = partial(_integral, move.power, task.period or sp.S.One)
            if fourier(move.drift, time_angle(field)) is not None:
                others[f"d_{number}"] = partial(_factor, move.drift)
        steps |= {f"v_{number}": v, f"alpha_{number}": alpha, f"H_{number}": v @ alpha}
        others[f"w_{number}"] = partial(_left_eigenvector, blocks, modes, number - 1, v)
    poles, notes = shifted_poles(task, modes, rates)
    gain = gain_from(-H, partial(_chain, steps, sorted(rates)), task.parameters)
    basis = np.hstack([steps[f"v_{number + 1}"] for number in range(len(modes))])
    singular = real_poles([*H.flat, *basis.flat])
    return Result(
        "shift",
        gain,
        poles,
        NamedMatrices({**steps, "H": H, **others}),
        singular.conditions(),
        witness=NamedMatrices({"adjoint": basis.T}),
        notes=notes,
    )


def _chain(steps: Mapping[str, Array], moved: list[int], names: Names) -> list[Definition]:
    lines, terms = [], []
    for number in moved:
        v = Definition(names(f"v_{number + 1}"), tidy_matrix(steps[f"v_{number + 1}"]))
        alpha = Definition(names(f"alpha_{number + 1}"), entries_or_scalar(steps[f"alpha_{number + 1}"]))
        lines += [v, alpha, Definition(names(f"H_{number + 1}"), times(v.symbol, alpha.symbol))]
        terms.append(times(sp.S.NegativeOne, lines[-1].symbol))
    return [*lines, Definition(names("L"), total(terms))]


def _checked_sum(A: Array, C: Array, moves: list[Move]) -> Array:
    """H, once each v_i is shown to be an eigenvector of the loop before it."""
    H: Array = C.T * 0
    for move in moves:
        if not linear.is_zero(
            A @ move.v + H @ (C @ move.v) - move.v * move.exponent - linear.derivative(move.v)
        ):
            raise DesignError("An eigenvector of the shift fails its defining identity; please report this.")
        H = H + move.v @ move.alpha
    return H


def _in_whole_numbers(move: Move) -> Move:
    """The move with v scaled to whole Fourier coefficients."""
    terms = [fourier(entry, time_angle(entry.field)) or {} for entry in move.v.flat]
    numbers = [coefficient.as_rational() for entry in terms for coefficient in entry.values()]
    is_rational = numbers and all(number is not None for number in numbers)
    content: fmpq = reduce(fmpq.gcd, numbers) if is_rational else fmpq(1)
    return replace(move, v=move.v * (1 / content), alpha=move.alpha * content, power=move.power / content**2)


def _integral(mean: Fraction, period: sp.Expr) -> Matrix:
    return Matrix([tidy(mean) * period])


def _factor(drift: Fraction) -> Matrix:
    """d(t), the exponential of the integral of the drift from 0."""
    exponent = tidy(integral(drift))
    return Matrix([sp.exp(exponent - substituted(exponent, {t: sp.S.Zero}))])


def _left_eigenvector(blocks: list[Block], modes: list[Mode], number: int, v: Array) -> Matrix:
    """A row of the inverse of the plant's eigenvectors, scaled so that its product with v is 1."""
    V = np.hstack([v[0, 0].field.matrix(blocks[mode.block].V[:, mode.column]) for mode in modes])
    w = linear.inverse(V)[[number]]
    return tidy_matrix(w / (w @ v)[0, 0])
