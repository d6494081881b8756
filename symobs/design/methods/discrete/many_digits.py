"""Sylvester gains to many digits: a solver in doubles with iterative refinement, or the lifted equation."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from flint import acb, arb, arb_mat, ctx

from symobs import progress
from symobs.algebra.balls import enclose_all, to_mpmath
from symobs.algebra.derivation import Steps
from symobs.algebra.field import Array
from symobs.algebra.linear import entrywise
from symobs.algebra.symbols import Matrix
from symobs.design.methods.accuracy import digits_needed, proven_to_digits
from symobs.design.methods.discrete.by_monodromy import Arithmetic, gains, solve_lifted
from symobs.design.methods.discrete.free_matrices import Parameters
from symobs.design.methods.discrete.solvers import Solver
from symobs.design.methods.discrete.zeroing import zeroed
from symobs.design.methods.loop_poles import loop_poles
from symobs.design.methods.method import Result, Task
from symobs.numerics.doubles import doubles
from symobs.precision import bits_for, precision
from symobs.proof.kernel.arithmetic import magnitude
from symobs.proof.kernel.pairing import judge
from symobs.proof.kernel.spectra import ball_matrices
from symobs.proof.search.spectra import product_discs
from symobs.reading.matrices import exact
from symobs.systems.varying import Varying

Solution = tuple[list[arb_mat], list[arb_mat]]  # X and L


class NumericalDesign:
    """Rounds a solution to decimals, and proves the poles of just those decimals."""

    def __init__(self, task: Task, parameters: Parameters) -> None:
        self.task, self.parameters = task, parameters
        self._decimals: list[list[str]] = []
        self._plant: tuple[int, list[arb_mat], list[arb_mat]] = (0, [], [])

    def result(self, solve: Callable[[int], Solution]) -> Result:
        return proven_to_digits(self.task, partial(self._rounded, solve), self._error)

    def unrefined(self, solver: Solver) -> Result:
        """The gain of one solve in doubles, with a note on how far its poles are off."""
        result = self._rounded(partial(self.refined, solver, once=True), 11)
        miss = mpmath.nstr(self._error(result), 2)
        note = f"The iteration stopped at tol, so the multipliers are off by a relative {miss}."
        return replace(result, exact=False, reached=loop_poles(self.task, result.gain)[0]).introduced(note)

    def plant(self) -> tuple[list[arb_mat], list[arb_mat]]:
        if self._plant[0] < ctx.prec:
            with precision(2 * ctx.prec):
                self._plant = (
                    ctx.prec,
                    ball_matrices(self.task.A.steps),
                    ball_matrices(self.task.channel.steps),
                )
        return self._plant[1:]

    def _rounded(self, solve: Callable[[int], Solution], digits: int) -> Result:
        digits += 6  # what a typical X costs; a second pass would take longer than these digits do
        X, L = solve(digits)
        self._decimals = [
            [entry.mid().str(digits, radius=False, more=True) for entry in step.entries()] for step in L
        ]
        with precision(bits_for(digits) + 20):
            gain = tuple(
                float_matrix(arb_mat(step.nrows(), step.ncols(), texts), digits)
                for step, texts in zip(L, self._decimals, strict=True)
            )
        steps = Steps({f"X_{k}": partial(float_matrix, x, self.task.digits) for k, x in enumerate(X)})
        return Result(
            "sylvester", Varying.of(gain), self.task.poles + self.task.fixed, self.parameters.steps() | steps
        )

    def _loop(self) -> list[arb_mat]:
        n, p = self.task.states, self.task.channel_count
        return [
            A - arb_mat(n, p, texts) * C for A, C, texts in zip(*self.plant(), self._decimals, strict=True)
        ]

    def _error(self, result: Result) -> Any:
        digits = digits_needed(self.task) + 2
        discs = product_discs(self._loop, digits, result.poles.count(0), spare_bits=200)
        with precision(bits_for(digits) + 64):
            return to_mpmath(judge(discs, list(map(acb, enclose_all(map(exact, result.poles)))), arb(0)).most)

    def refined(self, solver: Solver, digits: int, *, once: bool = False) -> Solution:
        """Raises ZeroDivisionError if doubles are too coarse for the equation."""
        goal, G, N = bits_for(digits), self.parameters.G, self.parameters.N
        with precision(goal + 64):
            (A, C), F = self.plant(), ball_matrices(self.parameters.F)
            G = ball_matrices(G) if isinstance(G, tuple) else [arb_mat(step) for step in G.tolist()]
            first = ball_matrices(N) if N else None
            A = [a - n * c for a, n, c in zip(A, first, C, strict=True)] if first else A
            residual = right = [g * c for g, c in zip(G, C, strict=True)]
            X, shift, reached = [step * 0 for step in right], 0, 0
            while reached < goal:
                progress.report("Sylvester equation: refining", reached / goal)
                scale = arb(2) ** shift
                correction = solver.solve(
                    np.array([list(map(float, (r * scale).entries())) for r in residual]).reshape(
                        len(X), X[0].nrows(), -1
                    )
                )
                if not np.isfinite(correction).all():
                    raise ZeroDivisionError
                X = [
                    (x + arb_mat(d) * (1 / scale)).mid() for x, d in zip(X, correction.tolist(), strict=True)
                ]
                if once:
                    break
                size = (
                    int(np.frexp(np.abs(correction).max())[1]) - shift
                    if correction.any()
                    else -2 * goal - shift
                )
                if not shift:
                    top, gained = size, 0
                else:
                    gained, previous = top - size, gained
                    if gained < previous + 6:
                        raise ZeroDivisionError
                    reached = 2 * gained - previous  # this correction's own error
                shift = gained + 40
                if reached < goal:
                    residual = [
                        r - x1 * a + f * x
                        for r, x1, a, f, x in zip(right, X[1:] + X[:1], A, F, X, strict=True)
                    ]
            L = [_least_solution(x, g) for x, g in zip(X[1:] + X[:1], G, strict=True)]
            return X, [gain + n for gain, n in zip(L, first, strict=True)] if first else L

    def lifted(self, start: int, seen: Matrix | None, digits: int) -> Solution:
        """For what doubles cannot do. The precision grows with the period, as products lose digits."""
        task, parameters = self.task, self.parameters
        values = np.linalg.svd(
            doubles(task.A.steps)
            - (doubles(parameters.N) @ doubles(task.channel.steps) if parameters.N else 0),
            compute_uv=False,
        )
        spread = np.log2(np.maximum(values[:, 0], 1) / np.clip(values[:, -1], 1e-3, 1)).sum()
        bits = 2 * bits_for(digits) + 200 + int(task.states * spread)
        with precision(bits):
            A, C, F, G = (
                list(map(_as_objects, ball_matrices(steps)))
                for steps in (task.A.steps, task.channel.steps, parameters.F, parameters.exact_G())
            )
            N = list(map(_as_objects, ball_matrices(parameters.N))) if parameters.N else [c.T * 0 for c in C]
            arithmetic = Arithmetic(
                lambda n: np.eye(n, dtype=object) * arb(1), _solve_objects, partial(entrywise, arb.mid)
            )
            shifted, right = (
                [a - n @ c for a, n, c in zip(A, N, C, strict=True)],
                [g @ c for g, c in zip(G, C, strict=True)],
            )
            X = solve_lifted(
                arithmetic,
                shifted,
                F,
                right,
                start,
                None if seen is None else _as_objects(ball_matrices([seen])[0]),
            )
            L = [gain + n for gain, n in zip(gains(arithmetic, X, G), N, strict=True)]
            for pole in parameters.stand_ins:
                L = zeroed(arithmetic, A, C, L, arb(pole.p) / pole.q, arb.mid)
            return list(map(_as_balls, X)), list(map(_as_balls, L))


def _least_solution(X: arb_mat, G: arb_mat) -> arb_mat:
    if X.nrows() == X.ncols():
        return X.solve(G, algorithm="approx")
    return X.transpose() * (X * X.transpose()).solve(G, algorithm="approx")


def float_matrix(matrix: arb_mat, digits: int) -> Matrix:
    entries = [
        sp.Float(to_mpmath(entry)._mpf_, digits) if entry.mid() else sp.S.Zero for entry in matrix.entries()
    ]
    return Matrix(matrix.nrows(), matrix.ncols(), entries)


def _as_objects(matrix: arb_mat) -> Array:
    return np.array(matrix.mid().tolist(), dtype=object)


def _as_balls(array: Array) -> arb_mat:
    return arb_mat(array.tolist()).mid()


def _solve_objects(matrix: Array, right: Array) -> Array:
    solution = _as_balls(matrix).solve(_as_balls(right))
    if max(magnitude(entry.rad()) for entry in solution.entries()) > max(
        map(magnitude, solution.entries())
    ) - 100 and any(x.mid() != 0 for x in right.flat):
        raise ZeroDivisionError
    return _as_objects(solution)
