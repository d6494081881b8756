"""Robust design: minimise J = weight J_1 + (1 - weight) J_2 over G, where

    J_1 = cond_F(eigenvectors of the monodromy) * sum |A_k - L_k C_k|_F^(T-1),    J_2 = sum |L_k|_F^2.

The eigenvectors are scaled for the least condition number. The search works on log J, which cannot overflow.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial, reduce

import mpmath
import numpy as np

from symobs import progress
from symobs.algebra.balls import approximate
from symobs.algebra.linear import over_period
from symobs.design.methods.discrete.by_monodromy import SharedMultiplierError
from symobs.design.methods.discrete.exact import is_modest
from symobs.design.methods.discrete.free_matrices import Parameters
from symobs.design.methods.discrete.many_digits import NumericalDesign
from symobs.design.methods.discrete.solvers import DirectSolver
from symobs.design.methods.discrete.sylvester import check_target, solvable_settings, solve_with
from symobs.design.methods.method import Result, Task
from symobs.errors import DesignError
from symobs.numerics.doubles import Floats
from symobs.systems.varying import Decimals, Varying

_MOST_STARTS = 40
_ITERATIONS = 400
_SMALL = 60  # entries of the gain
_DEFECTIVE = 1e7  # the condition that rounding gives the eigenvectors of a Jordan block, at least


def indices(task: Task, gain: Varying) -> tuple[float, float]:
    """(J_1, J_2) of any gain. J_1 is infinite if doubles cannot tell the monodromy's eigenvectors apart."""
    loop = task.loop(gain).A.doubles
    sizes = np.linalg.norm(loop, axis=(1, 2))
    with np.errstate(all="ignore"):
        product = reduce(lambda before, step: step @ before / (np.abs(before).max() or 1), loop)
        right = np.linalg.eig(product)[1]
        condition = np.inf
        if np.linalg.cond(right) < _DEFECTIVE:
            condition = np.linalg.norm(right, axis=0) @ np.linalg.norm(np.linalg.inv(right), axis=1)
        return float(condition * np.sum(sizes ** (len(loop) - 1))), float(
            np.sum(gain.over(len(loop)).doubles ** 2)
        )


class Objective:
    """log J as a function of G, with its gradient by the adjoint equation."""

    def __init__(self, task: Task, parameters: Parameters, solver: DirectSolver, weight: float) -> None:
        self.A, self.C = (task.A.doubles, task.channel.doubles)
        self.solver = solver
        self.weight = weight
        self.N = parameters.N.doubles if parameters.N else 0.0
        self.shape = parameters.G.doubles.shape
        # The rows of to_modes @ X_0 are the left eigenvectors; a Jordan chain stands in for missing ones.
        F = parameters.F.doubles
        product = over_period(F / np.abs(F).max(axis=(1, 2), keepdims=True).clip(1e-300))
        vectors = np.linalg.eig(product)[1]
        self.to_modes = np.linalg.inv(vectors) if np.linalg.cond(vectors) < 1e6 else np.eye(len(product))

    def __call__(self, flat: Floats) -> tuple[float, Floats]:
        try:
            value, gradient, _ = self.evaluate(flat.reshape(self.shape))
        except np.linalg.LinAlgError:
            value, gradient = np.inf, flat
        return (value, gradient.ravel()) if np.isfinite(value) else (1e300, flat * 0)

    def evaluate(self, G: Floats) -> tuple[float, Floats, dict[str, object]]:
        """(log J, its gradient, the figures to report)."""
        X = self.solver.solve(G @ self.C)
        following = np.roll(X, -1, axis=0)
        inverse = np.linalg.inv(following) if X.shape[1] == X.shape[2] else np.linalg.pinv(following)
        own = inverse @ G
        L = own + self.N
        loop, power = self.A - L @ self.C, len(G) - 1

        left = self.to_modes @ X[0]
        right = inverse[-1] @ np.linalg.inv(self.to_modes)
        left_sizes, right_sizes = np.linalg.norm(left, axis=1), np.linalg.norm(right, axis=0)
        condition = left_sizes @ right_sizes
        squares = np.sum(loop**2, axis=(1, 2)) + 1e-300
        logarithms = power / 2 * np.log(squares)
        log_sum, J_2 = np.logaddexp.reduce(logarithms), np.sum(L**2) + 1e-300
        terms = np.log([self.weight, 1 - self.weight]) + np.array([np.log(condition) + log_sum, np.log(J_2)])
        value = np.logaddexp(*terms)
        share_1, share_2 = np.exp(terms - value)

        by_loop = share_1 * power * (np.exp(logarithms - log_sum) / squares)[:, None, None] * loop
        by_L = 2 * share_2 * L / J_2 - by_loop @ self.C.swapaxes(1, 2)
        by_G = inverse.swapaxes(1, 2) @ by_L
        by_following = -by_G @ own.swapaxes(1, 2)
        if X.shape[1] < X.shape[2]:  # the least-norm solution also turns with the rows of X
            by_following += inverse.swapaxes(1, 2) @ own @ (by_L - inverse @ following @ by_L).swapaxes(1, 2)
        by_X = np.roll(by_following, 1, axis=0)
        by_left = (
            left * (right_sizes / left_sizes)[:, None]
            - right.conj().T @ (right * (left_sizes / right_sizes)) @ right.conj().T
        )
        by_X[0] += share_1 / condition * (self.to_modes.conj().T @ by_left).real
        gradient = by_G + self.solver.solve(by_X, adjoint=True) @ self.C.swapaxes(1, 2)
        J = float(np.exp(value)) if value < 700 else mpmath.exp(value)
        return float(value), gradient, {"J": J, "norm": float(np.sqrt(J_2)), "condition": float(condition)}


def _near_a_small_gain(task: Task, objective: Objective, F: Floats, random: np.random.Generator) -> Floats:
    """A start from a search over L itself. Small gains lie in narrow valleys of G, which chance misses."""
    from scipy.optimize import minimize

    A, C, wanted = objective.A, objective.C, np.poly(list(map(approximate, task.poles))).real

    def misses(flat: Floats) -> Floats:
        product = over_period(A - flat.reshape(objective.shape) @ C)
        return np.asarray(np.poly(product).real - wanted)[1:]

    first = random.standard_normal(np.prod(objective.shape)) * np.abs(A).mean() / np.abs(C).mean() / 3
    constraint = {"type": "eq", "fun": misses}
    L = minimize(
        lambda x: (x @ x, 2 * x),
        first,
        jac=True,
        method="SLSQP",
        constraints=constraint,
        options={"maxiter": 40},
    ).x
    L = L.reshape(objective.shape)
    # That loop all but shares the multipliers of F, so any right side gives its X.
    X = DirectSolver(A - L @ C, F).solve(random.standard_normal(A.shape))
    G = np.roll(X, -1, axis=0) @ (L - objective.N)
    return np.ravel(G / np.abs(G).max())


def robust(
    task: Task,
    *,
    weight: float = 0.5,
    starts: int | None = None,
    seed: int = 0,
    F: Varying | None = None,
) -> Result:
    from scipy.optimize import minimize

    check_target(task, F)
    exactly = is_modest(task, F) and len(task.poles) == task.states
    for parameters, solver in solvable_settings(task, F, None, spread=not exactly):
        objective = Objective(task, parameters, solver, weight)
        random = np.random.default_rng(seed)
        size, outcomes = parameters.G.doubles.size, []
        count = starts or int(np.clip(1000 // size, 2, _MOST_STARTS))
        with np.errstate(all="ignore"):
            for number in range(count):
                progress.report("Robust design: local searches", number / count)
                start = random.standard_normal(size) if number else parameters.G.doubles.ravel() / 50
                if number % 2 and size <= _SMALL and len(task.poles) == task.states:
                    with suppress(np.linalg.LinAlgError):
                        start = _near_a_small_gain(task, objective, parameters.F.doubles, random)
                outcomes.append(
                    minimize(objective, start, jac=True, method="L-BFGS-B", options={"maxiter": _ITERATIONS})
                )
            best = min(outcomes, key=lambda outcome: outcome.fun)
            # Short numbers keep an exact gain short; the scale of G has no effect.
            for digits in range(2, 15):
                G = np.round(best.x / np.abs(best.x).max() * 10**digits).reshape(objective.shape)
                if objective(G.ravel())[0] < best.fun + 1e-5:
                    break
            parameters, figures = replace(parameters, G=Decimals(G, discrete=True)), objective.evaluate(G)[2]
        try:
            design = NumericalDesign(task, parameters)
            result = (
                solve_with(task, parameters, exactly=True)
                if exactly
                else design.result(partial(design.refined, solver))
            )
        except (ZeroDivisionError, SharedMultiplierError):
            continue
        note = f"J is the least of {count} local searches, at weight {weight:g}; a lower minimum may exist."
        return replace(result, method="robust", figures=figures, notes=(note, *result.notes))
    raise DesignError(
        "The Sylvester equation is too ill conditioned for a search in doubles; use method='auto'."
    )
