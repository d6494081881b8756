"""A loop with parameters, as steps over a box: their values at its centre, and their slopes on all of it."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from warnings import catch_warnings, simplefilter

import numpy as np
import sympy as sp
from flint import arb

from symobs.algebra.balls import approximate, enclose, sign_of
from symobs.algebra.constants import substituted
from symobs.algebra.functions import SWITCHES, linear_parts
from symobs.algebra.periods import has_period
from symobs.algebra.pieces import Piece, branch_at, deciders, smooth_pieces
from symobs.algebra.symbols import Matrix, t, unknowns
from symobs.errors import ModelError
from symobs.precision import precision
from symobs.proof.extensions.batch.contraction import Guide, all_contract, all_expand
from symobs.proof.extensions.batch.limbs import UnsuitedError
from symobs.proof.extensions.batch.scalars import Values
from symobs.proof.extensions.batch.short_steps import ShortSteps, discrete_cells
from symobs.proof.extensions.intervals import Floats, Intervals
from symobs.proof.kernel.loops import Stretch, constant_matrix, stretches
from symobs.proof.kernel.premises import Condition
from symobs.systems.linear import Linear
from symobs.systems.varying import Varying

Box = Mapping[sp.Symbol, tuple[sp.Expr, sp.Expr]]

_BITS = 60
_NORM = 0.8  # of the matrix over a step


@dataclass(frozen=True)
class Trial:
    """`margin` estimates minus the logarithm of the largest multiplier at the centre."""

    is_proved: bool
    margin: float = math.inf
    weights: Floats | None = None  # of each parameter, in the failure


class Family:
    """A loop with parameters, whose multipliers must lie inside the unit circle.

    It is the `stretches` of a period, whose ends are numbers, or discrete steps that are each multiplied by a
    `factor`. The `conditions` must hold for t from 0 to 1.
    """

    def __init__(
        self,
        names: Sequence[sp.Symbol],
        conditions: Sequence[Condition],
        stretches: Sequence[Stretch],
        guide: Guide,
        factor: sp.Expr | None = None,
    ) -> None:
        self.names, self.conditions, self.factor, self._guide = names, conditions, factor, guide
        self._centres = {name: sp.Dummy() for name in names}
        self._halves = {name: sp.Dummy() for name in names}
        matrices = dict.fromkeys(x.matrix if isinstance(x, Piece) else x for x in stretches)
        self.states = next(iter(matrices)).rows
        # A kink or a jump in a parameter has no slope, so then the whole range is enclosed at once.
        self._has_slopes = not any(x.free_symbols for matrix in matrices for x in matrix.atoms(*SWITCHES))
        joint = {matrix: self._joint(matrix) for matrix in matrices}
        self._stretches = [
            Piece(x.start, x.end, joint[x.matrix]) if isinstance(x, Piece) else joint[x] for x in stretches
        ]

    def _joint(self, A: Matrix) -> Matrix:
        """The loop at the centre, the loop on the box, and below that the equations of its slopes."""
        if not self._has_slopes:
            return A
        slopes = [A.diff(name) * self._halves[name] for name in self.names]
        joint = sp.diag(A.xreplace(self._centres), *[A] * (1 + len(slopes)))
        for j, slope in enumerate(slopes, 2):
            joint[j * A.rows, A.rows] = slope
        return Matrix(joint)

    def tried(self, box: Box) -> Trial:
        with suppress(UnsuitedError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            centre, slopes, widths = self._steps_over(box)
            margin = self._guide.margin(centre.middle)
            if not margin > 0:
                return Trial(False, margin)
            is_proved, weights = all_contract(centre, slopes, widths, self._guide)
            return Trial(is_proved, margin, weights if slopes else None)
        return Trial(False)

    def expands(self, box: Box) -> bool:
        """True only if some multiplier is proven outside the unit circle, for every value in the box."""
        with suppress(UnsuitedError, np.linalg.LinAlgError), np.errstate(all="ignore"), catch_warnings():
            simplefilter("ignore")  # of a poor guess, which then fails its check
            return all_expand(*self._steps_over(box), self._guide)
        return False

    def _steps_over(self, box: Box) -> tuple[Intervals, list[Intervals], Floats]:
        """(the steps at the centre, their slopes, their widths). Without slopes, the steps hold the box."""
        values: dict[sp.Expr, arb] = {}
        with precision(128):
            for name, (low, high) in box.items():
                centre, half = enclose((low + high) / 2), enclose((high - low) / 2)
                values |= {self._centres[name]: centre, self._halves[name]: half}
                values[name] = centre + arb(0, half.upper())
            if not all(_holds(condition, values) for condition in self.conditions):
                raise UnsuitedError
        if self.factor is None:
            cells = ShortSteps(self._stretches, _BITS, self._guide.plan, values).cells(_NORM)
        else:
            cells = discrete_cells(Varying.of(tuple(self._stretches)), self.factor, values)
        widths = np.where(cells.widths > 0, cells.widths, cells.widths.mean())  # a reset has its share too
        n = self.states
        if not self._has_slopes:
            return cells.steps, [], widths
        slopes = [cells.steps[:, j * n : (j + 1) * n, n : 2 * n] for j in range(2, 2 + len(self.names))]
        return cells.steps[:, :n, :n], slopes, widths


def _holds(condition: Condition, values: Values) -> bool:
    times = [arb(0).union(arb(1))]
    for _ in range(2000 if condition.has(t) else 1):
        time = times.pop()
        side = enclose(condition.lhs, {**values, t: time})
        if isinstance(condition, sp.Ne):
            side = abs(side)
        if not (isinstance(side, arb) and (side >= 0 if isinstance(condition, sp.Ge) else side > 0)):
            times += [time.mid().union(time.upper()), time.mid().union(time.lower())]
        if not times:
            return True
    return False


def family_of(loop: Linear, box: Box, conditions: Sequence[Condition], rate: sp.Expr, guide: Guide) -> Family:
    """The loop sped up by the rate, with time counted in periods.

    Raises:
        SymobsError: If the times at which it switches cannot be found.
    """
    if loop.time.discrete:
        return Family(list(box), conditions, loop.A.steps, guide, sp.exp(rate))
    centre = {name: (low + high) / 2 for name, (low, high) in box.items()}
    if not loop.resets and (A := constant_matrix(loop.A.matrix)) is not None:
        period = guide.unit_of_time(substituted(A, centre))
        assert period > 0
        length = loop.period or period
    else:
        A = loop.A.matrix
        period = length = -loop.period if sign_of(substituted(loop.period, centre)) == -1 else loop.period
    if not all(has_period(condition.lhs, length) for condition in conditions):
        raise ModelError("the plant or the gain has a divisor or a root without the period of the loop.")
    conditions = [x.func(x.lhs.xreplace({t: length * t}), 0, evaluate=False) for x in conditions]
    A += rate * sp.eye(loop.states)
    switches = [switch for switch in A.atoms(*SWITCHES) if switch.has(t)]
    times = [period, *(x for switch in switches for x in deciders(switch)), *(x.time for x in loop.resets)]
    if not unknowns(times):
        return Family(list(box), conditions, stretches(A, sp.S.Zero, period, loop.resets), guide)
    if loop.resets:
        raise ModelError("with resets, no parameter may move the period, a switch or the time of a reset.")
    conditions.append(sp.Gt(period, 0, evaluate=False))
    A = A.xreplace({t: period * t}).replace(sp.Mod, _plain_modulus) * period
    if not unknowns(x for switch in A.atoms(*SWITCHES) if switch.has(t) for x in deciders(switch)):
        return Family(list(box), conditions, smooth_pieces(A, sp.S.Zero, sp.S.One), guide)
    pieces, order = _moving_pieces(A.xreplace({sp.Mod(t, 1): t}), centre)
    return Family(list(box), [*conditions, *order], pieces, guide)


def _plain_modulus(value: sp.Expr, modulus: sp.Expr) -> sp.Expr:
    return modulus * sp.Mod(sp.cancel(value / modulus), 1)


def _moving_pieces(A: Matrix, centre: Mapping[sp.Symbol, sp.Expr]) -> tuple[list[Piece], list[Condition]]:
    """The pieces of 0 <= t < 1, each stretched to the length 1, for switches such as t < duty.

    The conditions say that the switches keep the order and the direction that they have at the centre.
    """
    switches = [switch for switch in A.atoms(*SWITCHES) if switch.has(t)]
    lines = [linear_parts(decider, t) for switch in switches for decider in deciders(switch)]
    if None in lines or any(isinstance(x, sp.Mod | sp.floor | sp.ceiling) for x in switches):
        raise ModelError("a switch that moves with a parameter must be linear in time.")
    moving = [line for line in lines if line is not None and line[0] != 0]
    times = sorted(
        {sp.S.Zero, sp.S.One, *(sp.cancel(-offset / slope) for slope, offset in moving)},
        key=lambda time: approximate(substituted(time, centre)).real,
    )
    order = [sp.Gt(late - early, 0, evaluate=False) for early, late in pairwise(times)]
    for lead in (line[0] or line[1] for line in lines if line is not None):
        order.append(sp.Gt(-lead if sign_of(substituted(lead, centre)) == -1 else lead, 0, evaluate=False))
    pieces = []
    for start, end in pairwise(times[times.index(0) : times.index(1) + 1]):
        with precision(128):
            point = {name: enclose(value) for name, value in centre.items()}
            point[t] = enclose((start + end) / 2, point)
            branches = {switch: branch_at(switch, point) for switch in switches}
        if None in branches.values():
            raise ModelError("two switches meet at the centre of the box.")
        smooth = A
        while smooth.has(*branches):
            smooth = substituted(smooth, branches)
        stretched = smooth.xreplace({t: start + (end - start) * t}) * (end - start)
        pieces.append(Piece(sp.S.Zero, sp.S.One, stretched))
    return pieces, order
