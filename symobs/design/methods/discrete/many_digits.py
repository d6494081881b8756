"""Sylvester gains to many digits: a solver in doubles with iterative refinement, or the lifted equation."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from flint import acb, arb, arb_mat

from symobs import progress
from symobs.algebra.balls import enclose_all, to_mpmath
from symobs.algebra.field import Array
from symobs.algebra.linear import entrywise
from symobs.algebra.symbols import Matrix
from symobs.design.methods.accuracy import digits_needed, proven_to_digits
from symobs.design.methods.discrete.by_monodromy import Arithmetic, solved, zeroed
from symobs.design.methods.discrete.free_matrices import Parameters
from symobs.design.methods.discrete.solvers import Solver
from symobs.design.methods.loop_poles import loop_poles
from symobs.design.methods.method import Result, Task
from symobs.numerics.doubles import Floats
from symobs.precision import bits_for, precision
from symobs.proof.kernel.arithmetic import magnitude
from symobs.proof.kernel.pairing import judge
from symobs.proof.kernel.spectra import ball_matrices
from symobs.proof.search.spectra import product_discs
from symobs.reading.matrices import exact
from symobs.systems.varying import Fractions, Varying

Solution = tuple[list[arb_mat], list[arb_mat]]  # X and L


class NumericalDesign:
    """Rounds a solution to decimals, and proves the poles of just those decimals."""

    def __init__(self, task: Task, parameters: Parameters) -> None:
        self.task, self.parameters = task, parameters

    def result(self, solve: Callable[[int], Solution]) -> Result:
        return proven_to_digits(self.task, partial(self._rounded, solve), self._error)

    def unrefined(self, solver: Solver) -> Result:
        """The gain of one solve in doubles, with a note on how far its poles are off."""
        result = self._rounded(partial(self.refined, solver, once=True), 11)
        miss = mpmath.nstr(self._error(result), 2)
        note = f"The iteration stopped at tol, so the multipliers are off by a relative {miss}."
        return replace(result, exact=False, reached=loop_poles(self.task, result.gain)[0]).noted(note)

    def _rounded(self, solve: Callable[[int], Solution], digits: int) -> Result:
        digits += 6  # what a typical X costs; a second pass would take longer than these digits do
        X, L = solve(digits)
        steps = {f"X_{k}": partial(float_matrix, x, self.task.digits) for k, x in enumerate(X)}
        return self.parameters.result(self.task, Fractions.nearest(L, True, digits), steps)

    def _error(self, result: Result) -> Any:
        """Proven by discs alone, which is far quicker than the exact polynomial that `certify` may form."""
        digits, loop = digits_needed(self.task) + 2, self.task.loop(result.gain).A
        discs = product_discs(partial(_balls, loop), digits, result.poles.count(0), spare_bits=200)
        with precision(bits_for(digits) + 64):
            return to_mpmath(judge(discs, list(map(acb, enclose_all(map(exact, result.poles)))), arb(0)).most)

    def refined(self, solver: Solver, digits: int, *, once: bool = False) -> Solution:
        """Raises ZeroDivisionError if doubles are too coarse for the equation."""
        goal = bits_for(digits)
        with precision(goal + 64):
            A, C, F, G, N = map(_balls, self.parameters.matrices(self.task))
            A = [a - n * c for a, n, c in zip(A, N, C, strict=True)] if self.parameters.N else A
            residual = right = [g * c for g, c in zip(G, C, strict=True)]
            X, shift, reached = [step * 0 for step in right], 0, 0
            while reached < goal:
                progress.report("Sylvester equation: refining", reached / goal)
                scale = arb(2) ** shift
                scaled = np.array([list(map(float, (r * scale).entries())) for r in residual])
                correction = solver.solve(scaled.reshape(len(X), X[0].nrows(), -1))
                if not np.isfinite(correction).all():
                    raise ZeroDivisionError
                X = [
                    (x + arb_mat(d) * (1 / scale)).mid() for x, d in zip(X, correction.tolist(), strict=True)
                ]
                if once:
                    break
                size = (int(np.frexp(np.abs(correction).max())[1]) if correction.any() else -2 * goal) - shift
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
            return X, [n + _least_solution(x, g) for n, x, g in zip(N, X[1:] + X[:1], G, strict=True)]

    def lifted(self, start: int, seen: Matrix | None, digits: int) -> Solution:
        """For what doubles cannot do. The precision grows with the period, as products lose digits."""
        task, parameters = self.task, self.parameters
        values = np.linalg.svd(shifted(task, parameters.N), compute_uv=False)
        spread = np.log2(np.maximum(values[:, 0], 1) / np.clip(values[:, -1], 1e-3, 1)).sum()
        with precision(2 * bits_for(digits) + 200 + int(task.states * spread)):
            matrices = [list(map(_as_objects, _balls(x))) for x in parameters.matrices(task)]
            arithmetic = Arithmetic(
                lambda n: np.eye(n, dtype=object) * arb(1),
                _solve_objects,
                partial(entrywise, arb.mid),
                arb.mid,
            )
            X, L = solved(
                arithmetic, matrices, start, None if seen is None else _as_objects(*ball_matrices([seen]))
            )
            for pole in parameters.stand_ins:
                L = zeroed(arithmetic, matrices[0], matrices[1], L, arb(pole.p) / pole.q)
            return list(map(_as_balls, X)), list(map(_as_balls, L))


def shifted(task: Task, N: Varying | None) -> Floats:
    """A - N C in doubles."""
    return task.A.doubles - N.doubles @ task.channel.doubles if N else task.A.doubles


def _balls(matrix: Varying) -> list[arb_mat]:
    return ball_matrices(matrix.steps) if matrix.rationals is None else list(map(arb_mat, matrix.rationals))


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
    error, size = (max(magnitude(part(x)) for x in solution.entries()) for part in (arb.rad, arb.mid))
    if error > size - 100 and any(x.mid() != 0 for x in right.flat):
        raise ZeroDivisionError
    return _as_objects(solution)
