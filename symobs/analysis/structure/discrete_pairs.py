"""Observability of a discrete pair (A_k, C_k), and controllability as that of its dual."""

from functools import cached_property
from math import lcm

import numpy as np
import sympy as sp
from flint import arb_mat

from symobs.algebra import linear
from symobs.algebra.balls import float_of
from symobs.algebra.derivation import NamedMatrices
from symobs.algebra.eigenvalues import eigenvalues
from symobs.algebra.field import Array, FunctionField
from symobs.algebra.ranks import rank
from symobs.algebra.symbols import Matrix
from symobs.algebra.symbols import k as clock
from symobs.algebra.tidy import tidy_matrix
from symobs.algebra.zeros import FUTURE, Zeros, at_steps, real_poles, real_zeros
from symobs.analysis.floquet.floquet import floquet_of
from symobs.analysis.structure.structure import Structure
from symobs.precision import precision
from symobs.proof.kernel.spectra import step_balls
from symobs.systems.chains import ExactChains
from symobs.systems.in_field import in_field
from symobs.systems.linear import Linear
from symobs.systems.pair import Pair
from symobs.systems.time import steps_time
from symobs.systems.varying import Varying

_BALL_BITS = 600


class Ranks:
    """Ranks are shown to be full by balls, which is quick, and otherwise decided exactly."""

    def __init__(self, task: Pair) -> None:
        self.task, self.n, self.period = task, task.states, task.period
        self.is_numeric = not task.plant.parameters

    @cached_property
    def exact(self) -> tuple[list[Array], list[Array]]:
        field = FunctionField(self.task.A.steps, self.task.channel.steps)
        return list(map(field.matrix, self.task.A.steps)), list(map(field.matrix, self.task.channel.steps))

    @cached_property
    def _balls(self) -> tuple[list[arb_mat], list[arb_mat]]:
        return step_balls(self.task.A), [C.transpose() * C for C in step_balls(self.task.channel)]

    def _earlier_gramian(self, gramian: arb_mat, k: int) -> arb_mat:
        A, seen = (side[k % self.period] for side in self._balls)
        return seen + A.transpose() * gramian * A

    def is_plainly_observable(self) -> bool:
        """True only if the state at every step is proven observable."""
        if not self.is_numeric:
            return False
        with precision(_BALL_BITS):
            gramian, run = arb_mat(self.n, self.n), 0
            for k in reversed(range((self.n + 1) * self.period)):
                gramian = self._earlier_gramian(gramian, k)
                run = run + 1 if abs(gramian.det()) > 0 else 0
                if run == self.period:
                    return True
                if run:  # only the rank matters from here on
                    gramian = arb_mat(np.eye(self.n).tolist())
        return False

    def stacked(self, k: int, steps: int) -> Array:
        """C_k, C_(k+1) A_k, ..., one below another."""
        A, C = self.exact
        rows: Array = C[(k + steps - 1) % self.period]
        for j in reversed(range(k, k + steps - 1)):
            rows = np.vstack([C[j % self.period], rows @ A[j % self.period]])
        return rows

    def is_seen_within(self, k: int, steps: int) -> bool:
        if self.is_numeric:
            with precision(_BALL_BITS):
                gramian = arb_mat(self.n, self.n)
                for j in reversed(range(k, k + steps)):
                    gramian = self._earlier_gramian(gramian, j)
                if abs(gramian.det()) > 0:
                    return True
        return rank(self.stacked(k, steps)) == self.n

    @cached_property
    def least_seen(self) -> tuple[int, Array]:
        """(the step k at which least of the state is observable, reduced rows that span what is)."""
        A, C = self.exact
        rows = [C[0][:0]] * self.period
        grows = True
        while grows:
            grows = False
            for k in reversed(range(self.period)):
                if len(rows[k]) < self.n:
                    later = rows[(k + 1) % self.period]
                    new = linear.reduced(
                        linear.row_reduce(np.vstack([C[k], later @ A[k]]) if len(later) else C[k])[0]
                    )
                    grows, rows[k] = grows or len(new) > len(rows[k]), new
        k = min(range(self.period), key=lambda k: len(rows[k]))
        return k, rows[k]

    def fixed_multipliers(self, digits: int) -> tuple[sp.Expr, ...]:
        (k, rows), (A, _) = self.least_seen, self.exact
        carried = hidden = linear.null_space(rows) if len(rows) else A[0][0, 0].field.identity(self.n)
        for j in range(k, k + self.period):
            carried = linear.reduced(A[j % self.period] @ carried)
        restricted = linear.solve(hidden, carried)
        values = eigenvalues(restricted)
        if values is None and self.is_numeric:
            digits += 15
            found = floquet_of(Linear.plant(steps_time(1), Varying([tidy_matrix(restricted)], True)), digits)
            values = [float_of(mu, digits) for mu in found.multipliers]
        return tuple(values or ())

    def matrix(self, holds: bool) -> Matrix:
        """From step 0, over n steps, or as many more as full rank takes."""
        longest = self.n * self.period
        steps = (
            next(s for s in range(self.n, longest + 1) if s == longest or self.is_seen_within(0, s))
            if holds
            else min(longest, self.n + 2 * self.period)
        )
        return tidy_matrix(self.stacked(0, steps))


def discrete_structure(task: Pair, digits: int) -> Structure:
    """`digits` is the accuracy of fixed multipliers that have no closed form."""
    if task.period is None:
        return _without_period(task)
    pair = Ranks(task.as_observer())
    is_observer = task.goal == "observer"
    fixed = 0 if pair.is_plainly_observable() else pair.n - len(pair.least_seen[1])
    matrix = NamedMatrices(
        {"matrix": lambda: pair.matrix(not fixed) if is_observer else pair.matrix(not fixed).T}
    )
    if fixed:
        modes = pair.fixed_multipliers(digits)
        dies = len(modes) == fixed and all(mode == 0 for mode in modes)
        return Structure(
            task.adjective,
            matrix,
            holds=False,
            uniform=False,
            fixed_modes=modes,
            fixed_count=fixed,
            reconstructible=dies,
            is_discrete=True,
        )
    late = [k for k in range(task.period) if not pair.is_seen_within(k, pair.n)]
    zeros = Zeros()
    for k in range(0 if pair.is_numeric else task.period):
        rows = pair.stacked(k, pair.n * (task.period if k in late else 1))
        zeros |= real_zeros(linear.determinant(rows[linear.independent_columns(rows.T)]))
    times = tuple(sorted(k if is_observer else -k % task.period for k in late))
    return Structure(
        task.adjective,
        matrix,
        holds=True,
        uniform=not late,
        singular_times=times,
        conditions=zeros.conditions(),
        reconstructible=True,
        is_discrete=True,
    )


def _without_period(task: Pair) -> Structure:
    """From the steps k, k + 1, ... of a pair in k or in signals. Its fixed modes have no multipliers."""
    n, count, is_observer = task.states, lcm(task.A.count, task.channel.count), task.goal == "observer"
    for blocks in dict.fromkeys((n, n * count)):
        # The links of a pair with an input look back, so they are taken where its steps end.
        given = (x.shifted(0 if is_observer else blocks) for x in (task.A, task.channel))
        U = ExactChains(task.goal, *in_field(*given, reach=blocks + 1)).matrix(blocks)
        if not (fixed := n - min(U.ranks)):
            break
    matrix = NamedMatrices({"matrix": U.steps[0]})
    if fixed:
        return Structure(
            task.adjective, matrix, holds=False, uniform=False, fixed_count=fixed, is_discrete=True
        )
    zeros, times = Zeros(), []
    for place, rows in enumerate((U if is_observer else U.T).steps):
        found = at_steps(real_zeros(linear.determinant(rows[linear.independent_columns(rows.T)])), FUTURE)
        if len(rows) > n and found.times:  # the sum of the squares of all minors
            found = at_steps(real_zeros(linear.determinant(rows.T @ rows)), FUTURE)
        zeros |= (found := found | at_steps(real_poles(rows.flat), FUTURE))
        times += [int(time) for time in found.times if time % count == place]
    is_open = any(factor.has(clock) for factor in zeros.open_factors)
    return Structure(
        task.adjective,
        matrix,
        holds=True,
        uniform=False if times or blocks > n else None if is_open else True,
        singular_times=tuple(sorted(times)),
        conditions=zeros.conditions(),
        reconstructible=True,
        is_discrete=True,
    )
