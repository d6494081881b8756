"""`lyapunov`: periodic solutions of the Lyapunov equation, among them the Gramians.

Over one interval of a grid, X' = A X + X A^T + Q is a step of X_(k+1) = A_k X_k A_k^T + Q_k. So both kinds of
plant share one solver, whose cost is linear in the period.
"""

from collections.abc import Callable
from functools import partial
from math import lcm

import numpy as np
import sympy as sp
from flint import arb_mat

from symobs import limits
from symobs.algebra.periods import common_period, has_period, least_period
from symobs.algebra.symbols import Matrix, plain, t
from symobs.analysis.plant_arrays import MARGIN, grid_of, is_stable, without_idle_time
from symobs.errors import DesignError, LimitError, ModelError
from symobs.numerics.cyclic import solve_cyclic
from symobs.numerics.doubles import Floats, double_matrix, doubles
from symobs.numerics.evaluate import MatrixFunction
from symobs.numerics.mesh import as_moments, crossings, quadrature
from symobs.numerics.products import transposed
from symobs.numerics.riccati import Maps, sweep
from symobs.precision import entry_point, precision
from symobs.proof.search.spectra import product_discs
from symobs.reading.matrices import is_sequence, parameter_names, require_shape
from symobs.systems.continuous import System
from symobs.systems.convert import as_plant
from symobs.systems.discrete import DiscreteSystem, as_steps
from symobs.systems.loops import each_step, own_period
from symobs.systems.model import plain_system, require_numbers, required_matrix, unchecked
from symobs.systems.timed import beside

Solution = Callable[[object], Floats]

_SINGULAR = (
    "The Lyapunov equation has no single periodic solution, as two multipliers, or one taken twice, have the "
    "product 1; add damping to the plant."
)


@entry_point
def lyapunov(system: object, Q: object = None, *, adjoint: bool = False) -> Solution:
    """The periodic X of X' = A X + X A^T + Q, or of X_(k+1) = A_k X_k A_k^T + Q_k.

    Args:
        system: A periodic or constant plant without parameters. It need not be stable.
        Q: A periodic or constant matrix, or one for each step. Without it, X is the reachability Gramian
            (Q = B B^T), or the observability Gramian (Q = C^T C) if `adjoint`.
        adjoint: Solve -X' = A^T X + X A + Q, or X_k = A_k^T X_(k+1) A_k + Q_k.

    Returns:
        X as a function of a time or N times, with the shape (n, n) or (N, n, n), in doubles.

    Raises:
        ModelError: If A and Q have no common period, or Q has the wrong shape.
        DesignError: If two multipliers have the product 1, or a Gramian of an unstable plant is asked for.

    Example:
        >>> so.lyapunov(so.System("-2"), "sin(t)^2")(0).round(12)
        array([[0.025]])
    """
    given = as_plant(system, "lyapunov")
    plant = without_idle_time(plain_system(given))
    is_discrete = isinstance(plant, DiscreteSystem)
    if Q is None:
        channel = required_matrix(plant, "C" if adjoint else "B", "A Gramian")
        weight = each_step(channel, lambda step: step.T * step if adjoint else step * step.T)
    elif isinstance(given, System):
        weight = beside(given, Q, "Q")
    else:
        is_listed = plant.states == 1 and is_sequence(Q)  # numbers can be steps only of a 1 by 1 matrix
        weight = tuple(map(plain, as_steps(Q, "Q", beside=given.period, is_listed=is_listed)))
    steps = weight if is_discrete else (weight,)
    require_shape("Q", steps[0], plant.states, plant.states, f"there are {plant.states} states")
    require_numbers(unchecked(plant, A=plant.A), "lyapunov")
    if names := parameter_names(list(steps), plant.time.name):
        raise ModelError(f"Q holds {names[0]}, which has no value; give it one.")
    if isinstance(plant, DiscreteSystem):
        length = lcm(plant.period, len(weight))
        A, W = (np.tile(doubles(each), (length // len(each), 1, 1)) for each in (plant.A, weight))
        if not adjoint:
            return partial(_looked_up, discrete_solution(A, W, needs_stable=Q is None))
        backwards = discrete_solution(A[::-1].swapaxes(1, 2), W[::-1], needs_stable=Q is None)
        return partial(_looked_up, np.roll(backwards[::-1], 1, axis=0))
    if not (plant.A.has(t) or weight.has(t)):
        A = double_matrix(plant.A.T if adjoint else plant.A)
        return partial(_constant, constant_solution(A, double_matrix(weight), needs_stable=Q is None))
    return ContinuousSolution(plant.A, weight, _period(plant, weight), adjoint, needs_stable=Q is None)


def _period(plant: System, Q: Matrix) -> sp.Expr:
    if plant.period is not None and all(has_period(entry, plant.period) for entry in Q):
        return plant.period
    periods = [
        period
        for period, matrix in ((own_period(plant), plant.A), (least_period(list(Q)), Q))
        if matrix.has(t)
    ]
    shared = None if None in periods else common_period(periods)
    if shared is None:
        raise ModelError(
            "lyapunov needs an A and a Q that are constant or share a period; write a Q that switches with "
            "mod(t, T)."
        )
    return shared


def _looked_up(X: Floats, times: object) -> Floats:
    return X.take(as_moments(times, discrete=True), axis=0, mode="wrap")


def _constant(X: Floats, times: object) -> Floats:
    return np.tile(X, (*as_moments(times, discrete=False).shape, 1, 1))


def _refuse_gramian() -> DesignError:
    return DesignError(
        "The plant is not stable, so it has no Gramian; give Q to solve the equation all the same."
    )


def constant_solution(A: Floats, Q: Floats, *, needs_stable: bool = False) -> Floats:
    from scipy.linalg import matrix_balance, solve_continuous_lyapunov

    A, (scales, _) = matrix_balance(A, permute=False, separate=True)
    rates, units = np.linalg.eigvals(A), np.outer(scales, scales)
    if needs_stable and rates.real.max() >= 0:
        raise _refuse_gramian()
    if np.abs(rates + rates[:, None]).min() <= 1e-15 * np.abs(A).sum():
        raise DesignError(_SINGULAR)
    X: Floats = solve_continuous_lyapunov(A, -Q / units) * units
    return X


def discrete_solution(A: Floats, Q: Floats, *, needs_stable: bool = False) -> Floats:
    """X_0 ... X_(T-1)."""
    from scipy.linalg import matrix_balance

    scales = matrix_balance(np.abs(A).max(axis=0), permute=False, separate=True)[1][0]
    A, units = A * scales / scales[:, None], np.outer(scales, scales)
    Q, stable = Q / units, is_stable(A)
    if needs_stable and not stable:
        raise _refuse_gramian()
    is_symmetric = np.abs(Q - transposed(Q)).max() <= 1e-14 * np.abs(Q).max()
    try:
        with np.errstate(all="ignore"):
            X = sweep(Maps(A, Q)) if stable and is_symmetric else _around_the_cycle(A, Q)
    except np.linalg.LinAlgError:
        X = np.full(A.shape, np.inf)
    if not np.isfinite(X).all():
        raise LimitError("The solution is past the range of doubles; rescale the states.")
    solution: Floats = ((X + transposed(X)) / 2 if is_symmetric else X) * units
    return solution


def _around_the_cycle(A: Floats, Q: Floats) -> Floats:
    """A sweep would magnify its errors, so this solves for all steps at once, with n^2 unknowns in each."""
    period, n, _ = A.shape
    if period * n**4 > limits.DENSE_ENTRIES // 10:
        raise LimitError(
            f"The equation of an unstable plant of this size is past the limit of {limits.DENSE_ENTRIES:.0e} "
            "entries; stabilise the plant, or reduce it."
        )
    factors = [arb_mat(step.tolist()) for step in A]
    multipliers = [centre for centre, _ in product_discs(lambda: factors, 15, n)]
    with precision(64):
        if any(abs(mu * nu - 1) < 4 * MARGIN for mu in multipliers for nu in multipliers):
            raise DesignError(_SINGULAR)
    squares = np.einsum("kia,kjb->kijab", A, A).reshape(period, n * n, n * n)
    return solve_cyclic(squares, Q.reshape(period, n * n, 1)).reshape(A.shape)


class ContinuousSolution:
    """X at any times, each by one step from the edge of the grid before it."""

    def __init__(self, A: Matrix, Q: Matrix, period: sp.Expr, adjoint: bool, *, needs_stable: bool) -> None:
        self._sign, self._A, self._Q = (
            -1 if adjoint else 1,
            MatrixFunction(A.T if adjoint else A),
            MatrixFunction(Q),
        )
        # The adjoint equation is the other one in reversed time.
        self._edges = np.sort(self._sign * grid_of([A, Q], period).edges)
        self._X = discrete_solution(
            *self._steps(self._edges[:-1], self._edges[1:]), needs_stable=needs_stable
        )

    def _steps(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        inside, Phi = crossings(lambda times: self._A(self._sign * times), low, high)
        times, weights = quadrature(low, high)
        onward = Phi[:, None] @ np.linalg.inv(inside)
        gathered = onward @ self._Q(self._sign * times) @ transposed(onward)
        return Phi, np.einsum("ka,kaij->kij", weights, gathered)

    @entry_point
    def __call__(self, times: object) -> Floats:
        moments = as_moments(times, discrete=False)
        if not moments.size:
            return np.zeros(moments.shape + self._A.shape)
        phases = self._edges[0] + (self._sign * moments.ravel()) % np.ptp(self._edges)
        places = np.searchsorted(self._edges[:-1], phases, "right") - 1
        Phi, gathered = self._steps(self._edges[places], phases)
        X: Floats = Phi @ self._X[places] @ Phi.swapaxes(1, 2) + gathered
        return X.reshape(moments.shape + self._A.shape)
