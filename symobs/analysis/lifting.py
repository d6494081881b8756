"""`lift`: a discrete periodic plant as a constant one that takes a whole period in each step."""

import numpy as np

from symobs import limits
from symobs.analysis.arguments import repeating
from symobs.analysis.timeline import Timeline
from symobs.errors import InputLimitError, LimitError, ModelError
from symobs.precision import entry_point
from symobs.systems.convert import ControlSystem, as_linear, python_control


@entry_point
def lift(system: object) -> ControlSystem:
    """A discrete periodic plant as a constant system of python-control.

    Its state is x at the steps 0, T, 2T, ... Its input stacks u[0], ..., u[T-1], and its output the same y.

    Args:
        system: A `DiscreteSystem` without parameters.

    Returns:
        A `control.StateSpace` whose `dt` is the period T, and whose poles are the multipliers. A plant
        without B gets an input that does nothing.

    Raises:
        ModelError: If the plant is continuous, or has parameters.
        LimitError: If the lifted matrices are too large, or past the range of doubles.

    Example:
        >>> so.lift(so.DiscreteSystem([2, 3], 1, 1)).B
        array([[3., 1.]])
    """
    plant = as_linear(system, "lift")
    if not plant.time.discrete:
        raise ModelError(
            "lift takes a discrete plant; sample this one first, with discretize(system, steps)."
        )
    if plant.leads:
        raise ModelError(
            cause="y depends on later values of u, which no state-space system does",
            remedy="use norm, zeros and frequency_response, which take this plant as it is",
        )
    A, B, C, D = map(Timeline(plant).values, repeating(plant, "lift").state_space)
    if not B.size:  # python-control cannot hold a plant of one state without inputs
        B, D = np.zeros((*B.shape[:2], 1)), np.zeros((*D.shape[:2], 1))
    (period, p, m), n = D.shape, A.shape[1]
    if (n + period * p) * (n + period * m) > limits.DENSE_ENTRIES:
        raise InputLimitError(
            f"The lifted plant is past the limit of {limits.DENSE_ENTRIES:.0e} entries; norm, zeros and "
            "frequency_response take the periodic plant as it is."
        )
    # Both map (x[0], u[0], ..., u[T-1]): one to the present state, and one to the outputs so far.
    state, outputs = np.eye(n, n + period * m), np.zeros((period, p, n + period * m))
    with np.errstate(all="ignore"):
        for k in range(period):
            now = slice(n + k * m, n + (k + 1) * m)
            outputs[k] = C[k] @ state
            outputs[k, :, now] = D[k]
            state = A[k] @ state
            state[:, now] = B[k]
    if not (np.isfinite(state).all() and np.isfinite(outputs).all()):
        raise LimitError(
            "The state grows past the range of doubles in one period; floquet gives the multipliers."
        )
    stacked = outputs.reshape(period * p, n + period * m)
    return python_control("lift").ss(state[:, :n], state[:, n:], stacked[:, :n], stacked[:, n:], period)
