"""`lyapunov`: periodic solutions of the Lyapunov equation, among them the Gramians."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from symobs.analysis.arguments import as_moments, repeating, shared_time
from symobs.analysis.exact.closed_lyapunov import RESONANT, closed_lyapunov
from symobs.analysis.exact.closed_transition import in_closed_form, numerical_call
from symobs.analysis.timeline import Timeline
from symobs.display import counted
from symobs.errors import DesignError, LimitError, ModelError
from symobs.numerics.balance import balancing_sizes
from symobs.numerics.doubles import Floats
from symobs.numerics.products import transposed
from symobs.precision import entry_point
from symobs.reading.matrices import is_sequence, parameter_names, require_shape
from symobs.systems.convert import as_linear, as_model
from symobs.systems.discrete import read_steps
from symobs.systems.linear import Linear
from symobs.systems.loops import time_of
from symobs.systems.model import Model, in_plain, in_symbols, required_matrix, symbols_of
from symobs.systems.timed import Timed, beside
from symobs.systems.varying import Varying


@dataclass(frozen=True, eq=False, repr=False)
class PeriodicSolution:
    """X as a function of a time, or of N times. It is known at the start of each step."""

    _timeline: Timeline
    _Q: Varying
    _X: Floats

    @entry_point
    def __call__(self, times: object) -> Floats:
        moments = as_moments(times, discrete=self._Q.discrete)
        places, parts = self._timeline.reaching(moments.ravel())
        X = self._X[places]
        if parts and moments.size:
            steps = parts.steps()
            X = steps.transitions @ X @ transposed(steps.transitions) + steps.gathered(parts.values(self._Q))
        return np.reshape(X, moments.shape + self._Q.shape)


@entry_point
def lyapunov(system: object, Q: object = None, *, adjoint: bool = False, exact: bool = False) -> Any:
    """The periodic X of X' = A X + X A^T + Q, or of X_(k+1) = A_k X_k A_k^T + Q_k.

    At a reset X becomes J X J^T. For a descriptor plant, X belongs to the state of its finite part.

    Args:
        system: A periodic or constant plant. It need not be stable. Only `exact` takes parameters.
        Q: A periodic or constant matrix, or one for each step. Without it, X is the reachability Gramian
            (Q = B B^T), or the observability Gramian (Q = C^T C) if `adjoint`.
        adjoint: Solve -X' = A^T X + X A + Q, or X_k = A_k^T X_(k+1) A_k + Q_k.
        exact: Give the formula. With parameters, it is a Gramian only where the plant is stable.

    Returns:
        X as a function of a time or N times, with the shape (n, n) or (N, n, n), in doubles. With `exact`, a
        sympy Matrix, or a tuple of them if a discrete period has several steps.

    Raises:
        ModelError: If A and Q have no common period, or Q has the wrong shape.
        DesignError: If two multipliers have the product 1, or a Gramian of an unstable plant is asked for.
            Also if no closed form is found.

    Example:
        >>> so.lyapunov(so.System("-2"), "sin(t)^2")(0).round(12)
        array([[0.025]])
        >>> so.lyapunov(so.System("-2"), "sin(t)^2", exact=True)
        Matrix([[-sin(2*t)/20 - cos(2*t)/10 + 1/8]])
    """
    plant = as_linear(system, "lyapunov")
    weight = _weight(as_model(system), plant, Q, adjoint)
    if (names := parameter_names(list(weight.formulas), plant.time.clock.name)) and not exact:
        raise ModelError(f"Q holds {names[0]}, which has no value; give it one.")
    plant = plant.changed(time=time_of(plant, plant.A), B=None, C=None, leads=())
    is_symbolic = exact and bool(names or plant.parameters)
    plant = plant if is_symbolic else repeating(plant, "lyapunov")
    if not (time := shared_time(plant, weight)).repeats:
        raise ModelError(
            "lyapunov needs an A and a Q that are constant or share a period; write a Q that switches with "
            "mod(t, T)."
        )
    plant = plant.changed(time=time)
    solution = None if is_symbolic else _in_doubles(plant, weight, adjoint, Q is None)  # which may refuse
    if not exact:
        return solution
    with in_closed_form("the solution", numerical_call(plant, "lyapunov without exact")):
        X = in_symbols(closed_lyapunov(plant, weight, adjoint), symbols_of(as_model(system)))
    return X.matrix if X.count == 1 else X.formula


def _in_doubles(plant: Linear, weight: Varying, adjoint: bool, is_gramian: bool) -> PeriodicSolution:
    # Q takes the place of B, so that the grid follows it. The dual transposes it back.
    plant = repeating(plant.changed(B=weight.T if adjoint else weight), "lyapunov")
    timeline = Timeline(plant, backwards=adjoint).resolved()
    assert plant.B
    return PeriodicSolution(timeline, plant.B, _at_steps(timeline, plant.B, is_gramian))


def _weight(model: Model, plant: Linear, Q: object, adjoint: bool) -> Varying:
    if Q is None:
        channel: Varying = required_matrix(plant, "C" if adjoint else "B", "A Gramian")
        return channel.T @ channel if adjoint else channel @ channel.T
    if plant.time.discrete:
        is_listed = plant.states == 1 and is_sequence(Q)  # numbers can be steps only of a 1 by 1 matrix
        weight = in_plain(read_steps(Q, "Q", beside=plant.period or 1, is_listed=is_listed))
    else:
        assert isinstance(model, Timed)
        weight = Varying.of(beside(model, Q, "Q"))
    require_shape("Q", weight, plant.states, plant.states, f"the plant has {counted(plant.states, 'state')}")
    return weight


def _at_steps(timeline: Timeline, Q: Varying, is_gramian: bool) -> Floats:
    steps = timeline.steps()
    sizes = balancing_sizes(np.abs(steps.F).max(axis=0))
    steps, units = steps.in_units(sizes), np.outer(sizes, sizes)
    if not steps.is_stable and is_gramian:
        raise DesignError(
            "The plant is not stable, so it has no Gramian; give Q to solve the equation all the same."
        )
    if not steps.is_stable and steps.is_resonant:
        raise DesignError(RESONANT)
    try:
        with np.errstate(all="ignore"):
            X = steps.periodic_solution(timeline.values(Q) / units) * units
    except np.linalg.LinAlgError:
        X = np.full(units.shape, np.inf)
    if not np.isfinite(X).all():
        raise LimitError("The solution is past the range of doubles; rescale the states.")
    return np.asarray((X + transposed(X)) / 2 if Q == Q.T else X)
