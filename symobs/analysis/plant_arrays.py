"""A plant's four matrices in doubles, and the checks that the toolbox's functions share."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np
import sympy as sp

from symobs.algebra.symbols import Matrix, t
from symobs.analysis.floquet.factors import period_breaks
from symobs.errors import InputLimitError, ModelError
from symobs.numerics.collocation import Grid
from symobs.numerics.doubles import Floats, doubles
from symobs.numerics.evaluate import several
from symobs.numerics.mesh import Arrays, resolving_grid
from symobs.numerics.products import growth
from symobs.proof.kernel.local_forms import require_integrable
from symobs.proof.kernel.loops import constant_matrix
from symobs.systems.continuous import System
from symobs.systems.convert import Plant, as_plant
from symobs.systems.law import four_matrices
from symobs.systems.model import (
    all_matrices,
    mapped_matrices,
    plain_system,
    require_numbers,
    required_matrix,
    unchecked,
)

MARGIN = 1e-12  # doubles cannot tell a multiplier this near the unit circle from one on it


def whole_number(value: object, name: str, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ModelError(f"{name} is {value!r}; give a whole number, {least} or more.")
    if int(value) > most:
        raise InputLimitError(f"{name} is {value}, past the limit of {most}; ask for fewer.")
    return int(value)


def is_constant(plant: Plant) -> bool:
    """Whether a continuous plant is free of t."""
    return isinstance(plant, System) and not any(matrix.has(t) for matrix in all_matrices(plant))


def without_idle_time(plant: Plant) -> Plant:
    """A plant that only appears to vary, as through cos(t)^2 + sin(t)^2, written without t."""
    if plant.period is not None or is_constant(plant):
        return plant
    constants = mapped_matrices(plant, constant_matrix)
    return plant if None in constants.values() else unchecked(plant, **constants)


def repeating_plant(system: object, purpose: str, needs: str = "") -> Plant:
    """The plain form of a periodic or constant plant that has numbers, and the matrices in `needs`."""
    plant = without_idle_time(plain_system(as_plant(system, purpose)))
    for name in needs:
        required_matrix(plant, name, purpose)
    require_numbers(plant, purpose)
    if plant.period is None and not is_constant(plant):
        raise ModelError(f"{purpose} needs a periodic or constant plant, and this one has no period.")
    return plant


def step_arrays(plant: Plant) -> Arrays:
    """Of a discrete plant, or of a constant one as a single step."""
    return Arrays(*map(doubles, four_matrices(plant)))


def state_scales(A: Floats, B: Floats, C: Floats) -> Floats:
    """Powers of 2 that, as units of the states, bring the entries to like sizes."""
    from scipy.linalg import matrix_balance

    n = A.shape[1]
    sizes = np.zeros((n + 1, n + 1))
    sizes[:n, :n] = np.abs(A).max(axis=0)
    rate = np.abs(np.linalg.eigvals(sizes)).max() or 1.0  # which no choice of units changes
    into, out_of = np.abs(B).max(axis=(0, 2), initial=0), np.abs(C).max(axis=(0, 1), initial=0)
    loop = into @ np.linalg.solve(2 * np.eye(n) - sizes[:n, :n].T / rate, out_of) / rate
    sizes[:n, n], sizes[n, :n] = into / (loop or 1.0), out_of
    np.fill_diagonal(sizes, 0)
    scales: Floats = matrix_balance(sizes, permute=False, separate=True)[1][0]
    return scales[:n]


def balanced(arrays: Arrays) -> Arrays:
    """The same map from u to y, in the units of `state_scales`."""
    A, B, C, D = arrays
    scales = state_scales(A, B, C)
    return Arrays(A * scales / scales[:, None], B / scales[:, None], C * scales, D)


def is_stable(A: Floats) -> bool:
    """Whether the product of the steps has its eigenvalues inside the unit circle, by the MARGIN."""
    return growth(A) < -MARGIN


def grid_of(matrices: Sequence[Matrix], period: sp.Expr, frequency: float = 0.0) -> Grid:
    """A grid over one period that resolves A and the other matrices. A pole is refused by name."""
    require_integrable(Matrix([entry for matrix in matrices for entry in matrix]), period)
    return resolving_grid(several(matrices), period_breaks(matrices, period), frequency)
