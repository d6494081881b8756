"""The ordinary pair on which a gain for a descriptor plant, or for unknown inputs, is designed."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import sympy as sp

from symobs.algebra.zeros import FUTURE, Span
from symobs.errors import DesignError
from symobs.systems.linear import Linear
from symobs.systems.loops import Goal, channel_of
from symobs.systems.reduction.estimator import Estimator, finite_estimator, unknown_input_estimator
from symobs.systems.reduction.finite_part import reduced_time, require_modes, square
from symobs.systems.reduction.pencil import Pencil, on_pencil
from symobs.systems.reduction.split import finite_part
from symobs.systems.varying import Varying, beside


class FinitePart(NamedTuple):
    """The solutions of the plant without an input are x = V z with z+ = A_z z. Then z = W x.

    Y takes a drive of the equations to one of z, and U takes that back.
    """

    V: Varying
    W: Varying
    Y: Varying
    U: Varying


@dataclass(frozen=True)
class Reduction:
    """`plant` holds A_z, with C_z for an observer or B_z for state feedback.

    `source` is the descriptor plant, with any unknown inputs as further states. If it is square, it has a
    `finite` part. `conditions` are what must not be 0.
    """

    source: Linear
    span: Span
    plant: Linear
    finite: FinitePart | None
    estimator: Estimator[Varying] | None
    conditions: tuple[sp.Ne, ...]


def reduced(
    plant: Linear,
    goal: Goal | None,
    span: Span = FUTURE,
    *,
    unknown_inputs: Varying | None = None,
    full: bool = False,
) -> Reduction:
    """The reduction for a gain, or for none. `full` asks for an unknown-input observer of every state."""
    if goal is not None:
        channel_of(plant, goal)
    source = with_unknown_inputs(plant, unknown_inputs)
    if (goal == "observer" and source.A.rows != source.states) or unknown_inputs is not None:
        return on_pencil(partial(_with_unknown_inputs, source, plant.states, full), source, span)
    return on_pencil(partial(_finite, square(source), goal), source, span)


def with_unknown_inputs(plant: Linear, columns: Varying | None) -> Linear:
    """The plant in which these columns multiply further states, of which no equation holds a derivative."""
    E = plant.E or plant.A.identity(plant.states)
    if columns is None:
        return plant if plant.E else plant.changed(E=E)

    def widened(matrix: Varying) -> Varying:
        return beside(matrix, matrix.zeros(matrix.rows, columns.columns))

    return plant.changed(E=widened(E), A=beside(plant.A, columns), C=plant.C and widened(plant.C))


def _finite(source: Linear, goal: Goal | None, pencil: Pencil) -> Reduction:
    parts = finite_part(pencil)
    require_modes(parts.V.columns)
    estimator = finite_estimator(pencil, parts).mapped(lambda x: x.varying) if goal == "observer" else None
    channel = {"C": estimator.C} if estimator else {"B": (parts.Y @ pencil.B).varying} if goal else {}
    finite = FinitePart(*(x.varying for x in (parts.V, parts.W, parts.Y, pencil.E @ parts.V.ahead)))
    plant = _plant(source, [finite.V], A=parts.A_z.varying, **channel)
    return Reduction(source, pencil.span, plant, finite, estimator, pencil.assumed.conditions())


def _with_unknown_inputs(source: Linear, states: int, full: bool, pencil: Pencil) -> Reduction:
    estimator = unknown_input_estimator(pencil, states, full=full).mapped(lambda x: x.varying)
    if not estimator.A.rows:
        raise DesignError("The observer would have no poles: the equations and the outputs determine x.")
    plant = _plant(source, [estimator.W, estimator.R[0]], A=estimator.A, C=estimator.C)
    return Reduction(source, pencil.span, plant, None, estimator, pencil.assumed.conditions())


def _plant(source: Linear, coordinates: list[Varying], **matrices: Varying) -> Linear:
    time = reduced_time(source, [*coordinates, *matrices.values()], [source.matrices[x] for x in matrices])
    return Linear.plant(time, **matrices, notes=source.notes)
