"""An observer's gain as a series in a small parameter e, for a plant that is constant at e = 0.

L_0 gives that constant plant the loop F_0. The loop F of L = L_0 + e L_1 + ... is to be F_0 in the periodic
coordinates x = P w, where P = I + e P_1 + .... In each order that asks for

    P_k' - F_0 P_k + P_k F_0 + L_k C_0 = S_k,    S_k = what is known from the lower orders.

On the columns c_i of Ackermann's recursion for (F_0, C_0) it reads P_k c_(i+1) = F_0 P_k c_i - (P_k c_i)' +
S_k c_i, and at the end of a chain it gives L_k. So any Z = P_k c_0 gives an exact solution, resonant or not.
Z gets short numbers near those for the least |P_k|^2 + |L_k C_0 / rate|^2, which keeps the loop near F_0.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
import sympy as sp
from flint import acb, acb_mat, arb

from symobs import progress
from symobs.algebra import linear
from symobs.algebra.balls import approximate, enclose
from symobs.algebra.constants import substituted
from symobs.algebra.derivation import NamedMatrices
from symobs.algebra.field import Array
from symobs.algebra.functions import has_switches
from symobs.algebra.harmonics import time_angle
from symobs.algebra.symbols import Matrix, t, unknowns
from symobs.algebra.tidy import tidy
from symobs.algebra.trigonometric import NoClosedFormError, harmonics, wave
from symobs.algebra.wave_series import taylor_terms
from symobs.algebra.zeros import real_poles
from symobs.design.methods.method import Result, Task
from symobs.design.methods.reference_gain import yardstick
from symobs.errors import DesignError
from symobs.precision import precision
from symobs.systems.chains import Companion, ExactChains
from symobs.systems.in_field import InField, in_field
from symobs.systems.time import ContinuousTime
from symobs.systems.varying import Varying

_ROUNDING_COST = 0.01  # the share that short numbers may add to the least cost
_MOST_DIGITS = 60
_BITS = 600
_GAIN_SCALE = 2  # times the mean size of the poles; a larger one meets them better, with a larger gain


def series_gain(task: Task, *, series: tuple[sp.Symbol, int], place: Callable[[Task], Result]) -> Result:
    """`place` designs for the constant plant."""
    try:
        return _design(task, *series, place)
    except NoClosedFormError as error:
        raise DesignError(
            cause=f"The gain has no series in {series[0]}, as {error.cause}", remedy="leave series out"
        ) from None


def _design(task: Task, e: sp.Symbol, order: int, place: Callable[[Task], Result]) -> Result:
    if sp.Tuple(*task.poles, sp.S(task.period or 1)).has(e):
        raise NoClosedFormError(cause="the poles or the period change with it")
    if has_switches(task.formulas):
        raise NoClosedFormError(cause="the plant is not smooth")
    terms = [
        Varying.of(x) for matrix in (task.A, task.channel) for x in taylor_terms(matrix.matrix, e, order)
    ]
    A_0, C_0 = (x.varying for x in in_field(*terms[:: order + 1]))
    if A_0.holds_clock or C_0.holds_clock:
        raise NoClosedFormError(cause=f"the plant is not constant at {e} = 0")
    constant = replace(task, A=A_0, channel=C_0, time=ContinuousTime(), prefer="formula")
    if sum(ExactChains("observer", *in_field(A_0, C_0)).lengths().values()) < task.states:
        raise NoClosedFormError(cause=f"the plant has a mode at {e} = 0 that no gain moves")
    first = place(constant)
    *matrices, L_0 = in_field(*terms, first.gain)
    A, C, L, P = matrices[: order + 1], matrices[order + 1 :], [L_0], [L_0.identity(task.states)]
    F = [A[0] - L_0 @ C[0]]
    equation = _Equation(F[0], C[0], constant, sp.S(task.period or 1).free_symbols)
    for k in range(1, order + 1):
        progress.report(f"Series in {e}", (k - 1) / order)
        known = A[k]
        for j in range(k):
            known -= L[j] @ C[k - j]
        P_k, L_k = equation.solve(sum((F[j] @ P[k - j] for j in range(1, k)), known))
        P, L, F = [*P, P_k], [*L, L_k], [*F, known - L_k @ C[0]]

    def total(series: list[InField]) -> Matrix:
        return Matrix(
            sum((e**k * x.varying.matrix for k, x in enumerate(series[1:], 1)), series[0].varying.matrix)
        )

    steps = {
        "F_0": F[0],
        **{f"L_{k}": x for k, x in enumerate(L)},
        **{f"P_{k}": x for k, x in enumerate(P) if k},
    }
    conditions = real_poles(entry for x in (*L, *P) for entry in x.entries).conditions()
    notes = [f"The gain is a series in {e}. Its loop has the poles but for terms of order {e}^{order + 1}."]
    if values := ", ".join(f"{name} = {value}" for name, value in equation.values.items()):
        notes.append(f"That holds for all values of the parameters, but the gain was made tame for {values}.")
    return Result(
        "series",
        Varying.of(total(L)),
        task.poles,
        NamedMatrices({name: x.array for name, x in steps.items()}),
        tuple(dict.fromkeys(first.conditions + conditions)),
        exact=False,
        witness=NamedMatrices({"adjoint": lambda: total(P).T}),
        notes=tuple(notes),
        series=(e, order),
    )


class _Equation:
    """P' - F_0 P + P F_0 + L C_0 = S. Z is chosen at sample `values` of the names in the left side."""

    def __init__(self, F_0: InField, C_0: InField, constant: Task, in_period: set[sp.Symbol]) -> None:
        chains = ExactChains("observer", F_0, C_0)
        self._companion = Companion(chains, chains.lengths())
        self._F_0, self._inverse = F_0, self._companion.T.inverse()
        names = sorted({*map(sp.Symbol, constant.parameters), *in_period}, key=str)
        self.values = {
            x: sp.Integer(-1 - constant.poles.index(x) if x in constant.poles else 1) for x in names
        }
        given = [F_0.array, self._companion.T.array, self._inverse.array]
        with precision(_BITS):
            while not all(x.is_finite() for matrix in given for x in self._sampled(matrix).flat):
                self.values = {
                    x: value * sp.Rational(11 + j, 10) for j, (x, value) in enumerate(self.values.items())
                }
            self._numbers = list(map(self._sampled, given))
        at_values = partial(substituted, changes=self.values)
        poles = tuple(map(at_values, constant.poles))
        sample = replace(
            constant, A=constant.A.each(at_values), channel=constant.channel.each(at_values), poles=poles
        )
        sizes = yardstick(sample).sampled.states
        self._weights = np.outer(1 / sizes, sizes)
        self._rate = _GAIN_SCALE * float(np.mean([abs(approximate(pole)) for pole in poles])) or 1.0
        self._images = cache(self._unit_images)

    def solve(self, S: InField) -> tuple[InField, InField]:
        """(P, L). Where L alone can meet S, P is 0."""
        companion = self._companion
        P, L = self._completed(S, S.zeros(S.rows, len(companion.lengths)))
        return (P, L) if P.is_zero else self._completed(S, S.each(self._tame))

    def _completed(self, S: InField, Z: InField) -> tuple[InField, InField]:
        companion = self._companion
        P, ends = self._recursion(self._F_0.array, companion.T.array, S.array, Z.array, linear.derivative)
        found = S.each(lambda _: P) @ self._inverse
        sums = {
            j: S.each(lambda _, end=end: end) - found @ c[-1]
            for end, (j, c) in zip(ends, companion.c.items(), strict=True)
        }
        return found, companion.gain(sums)

    def _recursion(
        self, F_0: Array, T: Array, S: Array, Z: Array, slope: Callable[[Array], Array]
    ) -> tuple[Array, list[Array]]:
        """(P T, the column that follows each chain), on exact functions or on one harmonic's amplitudes."""
        driven, columns, ends = S @ T, list[Array](), []
        for j, length in enumerate(self._companion.lengths.values()):
            p = Z[:, [j]]
            for _ in range(length):
                columns.append(p)
                p = F_0 @ p - slope(p) + driven[:, [len(columns) - 1]]
            ends.append(p)
        return np.hstack(columns), ends

    def _sampled(self, matrix: Array) -> Array:
        return linear.entrywise(lambda x: acb(enclose(substituted(tidy(x), self.values))), matrix)

    def _tame(self, S: Array) -> Array:
        """Z, harmonic by harmonic. It is linear in S, so each product of the other names gets its own."""
        field = self._F_0.field
        Z = field.zeros(len(S), len(self._companion.lengths))
        with precision(_BITS):
            for (m, product), amplitudes in self._amplitudes(S).items():
                for index, (real, imaginary) in zip(
                    np.ndindex(*Z.shape), self._least(m, amplitudes), strict=True
                ):
                    part = field(real) * wave(field, m) - (field(imaginary) * wave(field, -m) if m else 0)
                    Z[index] += part * field(product)
        return Z

    def _amplitudes(self, S: Array) -> dict[tuple[int, sp.Expr], Array]:
        """S is the sum of the real parts of product * amplitudes * exp(i m angle)."""
        found: dict[tuple[int, sp.Expr], Array] = defaultdict(lambda: np.full(S.shape, acb(0)))
        for index, entry in np.ndenumerate(S):
            for m, coefficient in harmonics(entry).items():
                value = substituted(tidy(coefficient), self.values)
                for term in sp.Add.make_args(value if value.is_Rational else sp.expand(value)):
                    number, product = (
                        term.as_independent(*unknowns([term]), as_Add=False)
                        if not term.is_number
                        else (term, sp.S.One)
                    )
                    found[abs(m), product][index] += enclose(number) * (1 if m >= 0 else acb(0, -1))
        return found

    def _image(self, m: int, S: Array, Z: Array) -> list[acb]:
        """The entries of P and of L C_0, weighed so that the cost is the sum of their squares."""
        field, (F_0, T, inverse) = self._F_0.field, self._numbers
        angle = field.generators[time_angle(field) or 0].value
        turn = acb(0, m * enclose(substituted(angle.diff(t), self.values)))
        P = acb_mat(self._recursion(F_0, T, S, Z, lambda p: p * turn)[0].tolist()) * acb_mat(inverse.tolist())
        F = acb_mat(F_0.tolist())
        injected = (acb_mat(S.tolist()) - P * turn + F * P - P * F) / self._rate
        weights = self._weights.ravel().tolist() * 2
        return [
            (x * weight).mid() for x, weight in zip(P.entries() + injected.entries(), weights, strict=True)
        ]

    def _unit_images(self, m: int) -> acb_mat:
        n, count = self._F_0.rows, len(self._companion.lengths)
        units = np.eye(n * count, dtype=object).reshape(-1, n, count)
        return acb_mat([self._image(m, np.zeros((n, n), dtype=object), Z) for Z in units]).transpose()

    def _least(self, m: int, S: Array) -> list[tuple[sp.Rational, sp.Rational]]:
        """The real and imaginary parts of Z, with the fewest digits that nearly give the least cost."""
        G = self._images(m)
        g = acb_mat([self._image(m, S, np.zeros((len(S), G.ncols() // len(S)), dtype=object))]).transpose()
        adjoint = G.transpose().conjugate()
        best = (adjoint * G).solve(-adjoint * g, algorithm="approx")

        def cost(Z: acb_mat) -> float:
            return float(sum(abs(x) ** 2 for x in (G * Z + g).mid().entries()))

        for digits in range(_MOST_DIGITS):
            parts = [_short(z, digits) for z in best.entries()]
            if cost(acb_mat([[acb(*map(enclose, z))] for z in parts])) <= (1 + _ROUNDING_COST) * cost(best):
                break
        return parts


def _short(number: acb, digits: int) -> tuple[sp.Rational, sp.Rational]:
    """Both parts, to so many digits of the whole."""
    size = abs(number).mid()
    if not digits or size < arb(2) ** (-_BITS // 3):
        return sp.S.Zero, sp.S.Zero
    unit = sp.Integer(10) ** (int(float(size.log()) // np.log(10)) + 1 - digits)
    real, imaginary = (
        int((x / enclose(unit) + 0.5).mid().floor().fmpq()) * unit for x in (number.real, number.imag)
    )
    return real, imaginary
