"""`norm`: the H2 norm from a Gramian, and the H-infinity norm by bisection on the bounded real lemma.

Over a stretch of time, the Riccati equation of the level gamma is a map P -> H + F P (I + G P)^-1 F^T, with
G <= 0. The gain over two stretches is below gamma just if it is so over each, and -H_1 G_2 has no eigenvalue
of 1 or more. Composing the steps gives the period, and squaring gives all time.
"""

import math

import numpy as np
import sympy as sp

from symobs.algebra import linear
from symobs.algebra.field import FunctionField
from symobs.algebra.pieces import smooth_pieces
from symobs.analysis.lyapunov import ContinuousSolution, constant_solution, discrete_solution
from symobs.analysis.plant_arrays import (
    balanced,
    grid_of,
    is_constant,
    is_stable,
    repeating_plant,
    step_arrays,
)
from symobs.display import brief
from symobs.errors import LimitError, ModelError
from symobs.numerics.collocation import Grid
from symobs.numerics.doubles import Floats
from symobs.numerics.evaluate import MatrixFunction, several
from symobs.numerics.mesh import Arrays, collocated
from symobs.numerics.products import transposed
from symobs.numerics.riccati import Maps
from symobs.precision import entry_point
from symobs.systems.continuous import System
from symobs.systems.convert import Plant
from symobs.systems.discrete import DiscreteSystem
from symobs.systems.law import four_matrices

_TOLERANCE = 1e-10  # of the bisection
_DOUBLINGS = 64
_REFINEMENTS = 4  # of the grid


@entry_point
def norm(system: object, p: object = 2) -> float:
    """The H2 or the H-infinity norm of a periodic or constant plant, estimated in doubles.

    The H2 norm is the root of the mean power of y under white noise u. The H-infinity norm is the largest
    ratio of the 2-norms of y and u. Neither depends on which multiple of the period the plant is given.

    Args:
        system: A plant with B and C, and without parameters.
        p: 2, or "inf".

    Returns:
        The norm. It is infinite if A is not stable, and so is the H2 norm of a continuous plant with D.

    Raises:
        ModelError: If the plant has no period, or lacks B or C.
        LimitError: If a periodic plant is too stiff for its period.

    Example:
        >>> plant = so.System("-2", "sin(t)", "1")
        >>> round(so.norm(plant, 2) ** 2, 9), round(so.norm(plant, "inf"), 4)
        (0.125, 0.4055)
    """
    kind = str(p).lower().removesuffix(".0")
    if kind not in ("2", "inf", "oo"):
        raise ModelError(f"p is {brief(repr(p))}; give 2 or 'inf'.")
    plant = repeating_plant(system, "norm", needs="BC")
    if isinstance(plant, System) and not is_constant(plant):
        return _periodic_h2(plant) if kind == "2" else _periodic_peak(plant)
    return _stepwise_norm(plant, is_h2=kind == "2")


def _stepwise_norm(plant: Plant, *, is_h2: bool) -> float:
    """Of a discrete or a constant plant."""
    A, B, C, D = steps = balanced(step_arrays(plant))
    noise = B @ B.swapaxes(1, 2)
    if isinstance(plant, DiscreteSystem):
        if not is_stable(A):
            return math.inf
        return _root_mean(C, discrete_solution(A, noise), np.sum(D**2)) if is_h2 else _peak(steps)
    rates = np.linalg.eigvals(A[0])
    if rates.real.max() >= -1e-15 * np.abs(A).sum() or (is_h2 and D.any()):
        return math.inf
    if is_h2:
        return _root_mean(C, constant_solution(A[0], noise[0])[None])
    # One stage of collocation is the bilinear transform, which keeps the norm at any width.
    width = 2 / np.sqrt(np.abs(rates).min() * np.abs(rates).max())
    return _peak(collocated(lambda _: steps, Grid(np.array([0, width]), stages=1)))


def _root_mean(C: Floats, X: Floats, direct: float = 0.0) -> float:
    return math.sqrt(max(0.0, (np.sum(C @ X * C) + direct) / len(C)))


def _periodic_h2(plant: System) -> float:
    A, B, C, D = matrices = [steps[0] for steps in four_matrices(plant)]
    grid = grid_of(matrices, plant.period)
    pieces = smooth_pieces(D, sp.S.Zero, plant.period)
    is_direct = not all(linear.is_zero(FunctionField(x.matrix).matrix(x.matrix)) for x in pieces)
    if is_direct or not is_stable(collocated(several(matrices), grid).A):
        return math.inf
    X = ContinuousSolution(A, B * B.T, plant.period, adjoint=False, needs_stable=False)(grid.times)
    return _root_mean(MatrixFunction(C)(grid.times), X * (grid.weights * len(X))[:, None, None])


def _periodic_peak(plant: System) -> float:
    matrices = [steps[0] for steps in four_matrices(plant)]
    coefficients, grid = several(matrices), grid_of(matrices, plant.period)
    steps = collocated(coefficients, grid)
    if not is_stable(steps.A):
        return math.inf
    direct = _largest_gain(MatrixFunction(matrices[3]), grid)
    peak = max(direct, _peak(steps))
    for _ in range(_REFINEMENTS):  # the worst input may be faster than the plant
        grid = grid.split(np.full(len(grid.widths), 2))
        steps = collocated(coefficients, grid)
        if not peak or _BoundedReal(steps).holds(peak * (1 + 10 * _TOLERANCE)):
            break
        peak = _peak(steps)
    return peak


def _largest_gain(D: MatrixFunction, grid: Grid) -> float:
    """The largest |D(t)|. A short enough pulse meets it, and no grid is that fine."""
    times = grid.times
    width = grid.widths.max()
    for _ in range(12):
        sizes = np.linalg.norm(D(times), 2, axis=(1, 2))
        times, width = times[np.argmax(sizes)] + width * np.linspace(-1, 1, 17), width / 8
    return float(sizes.max())


def _peak(steps: Arrays) -> float:
    test = _BoundedReal(steps)
    low = test.direct
    high = low + float(np.abs(steps.B).max() * np.abs(steps.C).max())
    if high == low:
        return low
    low, factor = max(low, 1e-100 * high), 2.0
    while not test.holds(high):
        low, high, factor = high, high * factor, min(factor * factor, 1e20)
        if high > 1e250:
            raise LimitError("The norm is past the range of doubles; rescale the plant.")
    if not test.direct and test.holds(low):
        return 0.0
    while high > low * (1 + _TOLERANCE):
        middle = math.sqrt(low) * math.sqrt(high)
        low, high = (low, middle) if test.holds(middle) else (middle, high)
    return low / 2 + high / 2


class _BoundedReal:
    """Whether the gain of a stable discrete plant is below a level."""

    def __init__(self, steps: Arrays) -> None:
        self._A, B, C, D = balanced(steps)
        U, self._values, V = np.linalg.svd(D)
        # In these inputs and outputs D is diagonal. Equal sizes keep G and H within range.
        share = np.sqrt((np.abs(B).max() or 1) / (np.abs(C).max() or 1))
        self._B, self._C = B @ V.swapaxes(1, 2) / share, U.swapaxes(1, 2) @ C * share
        self.direct = float(self._values.max())

    def holds(self, gamma: float) -> bool:
        if gamma <= self.direct:
            return False
        B, C, d = self._B / math.sqrt(gamma), self._C / math.sqrt(gamma), self._values / gamma
        rank, weights = d.shape[1], np.ones((len(d), max(B.shape[2], C.shape[1])))
        weights[:, :rank] = 1 / (1 - d * d)
        maps = Maps(
            F=self._A + (B[..., :rank] * (d * weights[:, :rank])[:, None]) @ C[:, :rank],
            H=(B * weights[:, None, : B.shape[2]]) @ transposed(B),
            G=-transposed(C) @ (C * weights[:, : C.shape[1], None]),
        )
        with np.errstate(all="ignore"):
            while len(maps) > 1:
                if not _can_join(maps[:-1:2], maps[1::2]):
                    return False
                maps = maps.in_pairs()
            for _ in range(_DOUBLINGS):
                if not _can_join(maps, maps):
                    return False
                if np.abs(maps.F).max() < 1e-30:
                    break
                maps = maps.then(maps)
        return True


def _can_join(earlier: Maps, later: Maps) -> bool:
    assert later.G is not None
    coupling = -earlier.H @ later.G
    return bool(np.isfinite(coupling).all() and np.linalg.eigvals(coupling).real.max() < 1 - 1e-15)
