"""The ordinary plant that stands for a descriptor plant, as formulas in plain symbols."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import sympy as sp

from symobs.algebra.periods import common_period, has_period, least_period
from symobs.algebra.symbols import Matrix, formulas
from symobs.algebra.zeros import FUTURE, Span
from symobs.errors import DesignError
from symobs.systems.continuous import System
from symobs.systems.convert import Plant, as_model, as_plant
from symobs.systems.descriptor import Coefficient, DescriptorSystem, with_matrices
from symobs.systems.discrete import DiscreteSystem
from symobs.systems.in_field import InField
from symobs.systems.loops import Goal, each_step
from symobs.systems.model import AnyModel, given_matrices, plain_system, required_matrix, steps_of, unchecked
from symobs.systems.reduction.estimator import Estimator, finite_estimator, unknown_input_estimator
from symobs.systems.reduction.pencil import Pencil, on_pencil
from symobs.systems.reduction.split import finite_part


class FinitePart(NamedTuple):
    """The solutions of the plant without an input are x = V z with z+ = A_z z. Then z = W x.

    Y takes a drive of the equations to one of z, and U takes that back.
    """

    V: Coefficient
    W: Coefficient
    Y: Coefficient
    U: Coefficient


@dataclass(frozen=True)
class Reduction:
    """`plant` holds A_z, with C_z for an observer or B_z for state feedback.

    `source` is the descriptor plant, with any unknown inputs as further states. If it is square, it has a
    `finite` part. `conditions` are what must not be 0.
    """

    source: DescriptorSystem
    span: Span
    plant: Plant
    finite: FinitePart | None
    estimator: Estimator[Coefficient] | None
    conditions: tuple[sp.Ne, ...]


def reduced(
    system: DescriptorSystem,
    goal: Goal | None,
    span: Span = FUTURE,
    *,
    unknown_inputs: Coefficient | None = None,
    full: bool = False,
) -> Reduction:
    """Reduce a plain plant. `full` asks for an unknown-input observer with a pole for every state."""
    if goal is not None:
        required_matrix(system, *(("C", "An observer") if goal == "observer" else ("B", "State feedback")))
    source = with_unknown_inputs(with_matrices(system, F=None), unknown_inputs)
    if goal == "observer" and (source.equations != source.states or unknown_inputs is not None):
        return on_pencil(partial(_with_unknown_inputs, source, system.states, full), source, span)
    return on_pencil(partial(_finite, square(source), goal), source, span)


def over_steps(reduction: Reduction, count: int) -> Reduction:
    """A discrete reduction, listed over `count` steps, which are whole periods."""

    def repeated(steps: Coefficient) -> Coefficient:
        return steps * (count // len(steps))

    def longer(system: AnyModel) -> AnyModel:
        matrices = {name: repeated(steps) for name, steps in given_matrices(system).items()}
        return unchecked(system, **matrices, period=count, _stated_period=count)

    return replace(
        reduction,
        source=longer(reduction.source),
        plant=longer(reduction.plant),
        finite=reduction.finite and FinitePart(*map(repeated, reduction.finite)),
        estimator=reduction.estimator and reduction.estimator.mapped(repeated),
    )


def square(system: DescriptorSystem) -> DescriptorSystem:
    if system.equations != system.states:
        raise DesignError(
            f"The plant has {system.equations} equations for {system.states} states, so it has no poles of "
            "its own. Use observer, and the certify of its result."
        )
    return system


def ordinary_plant(system: object, goal: Goal | None, purpose: str) -> tuple[Plant, tuple[sp.Ne, ...]]:
    """(an ordinary plant itself or the reduction of a descriptor plant, what that rests on)."""
    model = as_model(system)
    if not isinstance(model, DescriptorSystem):
        return as_plant(model, purpose), ()
    reduction = reduced(plain_system(model), goal)
    return reduction.plant, reduction.conditions


def with_unknown_inputs(system: DescriptorSystem, columns: Coefficient | None) -> DescriptorSystem:
    """The plant in which these columns multiply further states, of which no equation holds a derivative."""
    if columns is None:
        return system
    count = steps_of(columns)[0].cols

    def widened(matrix: Matrix) -> Matrix:
        return matrix.row_join(Matrix.zeros(matrix.rows, count))

    A = tuple(map(Matrix.row_join, system.A, columns)) if system.is_discrete else system.A.row_join(columns)
    return with_matrices(system, E=each_step(system.E, widened), A=A, C=each_step(system.C, widened))


def _finite(source: DescriptorSystem, goal: Goal | None, pencil: Pencil) -> Reduction:
    parts = finite_part(pencil)
    if not parts.V.columns:
        raise DesignError("The plant has no finite modes: its input and the derivatives of that determine x.")
    channel: dict[str, InField] = {}
    estimator = None
    if goal == "observer":
        estimator = finite_estimator(pencil, parts)
        channel["C"] = estimator.C
    elif goal == "state_feedback":
        channel["B"] = parts.Y @ pencil.B
    finite = FinitePart(*(x.varying.formula for x in (parts.V, parts.W, parts.Y, pencil.E @ parts.V.ahead)))
    return Reduction(
        source=source,
        span=pencil.span,
        plant=_plant(source, [finite.V], A=parts.A_z, **channel),
        finite=finite,
        estimator=None if estimator is None else estimator.mapped(lambda x: x.varying.formula),
        conditions=pencil.assumed.conditions(),
    )


def _with_unknown_inputs(source: DescriptorSystem, states: int, full: bool, pencil: Pencil) -> Reduction:
    found = unknown_input_estimator(pencil, states, full=full)
    if not found.A.rows:
        raise DesignError("The observer would have no poles: the equations and the outputs determine x.")
    estimator = found.mapped(lambda x: x.varying.formula)
    plant = _plant(source, [estimator.W, estimator.R[0]], A=found.A, C=found.C)
    return Reduction(source, pencil.span, plant, None, estimator, pencil.assumed.conditions())


def _plant(source: DescriptorSystem, coordinates: list[Coefficient], **matrices: InField) -> Plant:
    """It keeps the period of the source, or twice that if the coordinates come back reversed."""
    given = {name: matrix.varying.formula for name, matrix in matrices.items()}
    if source.is_discrete:
        steps = source.period
        return unchecked(DiscreteSystem, **given, period=steps, _stated_period=steps, notes=source.notes)
    period = source.period
    if period is None:  # another matrix may be all that spoils it
        period = least_period(list(formulas([source.E, *(getattr(source, name) for name in matrices)])))
    entries = list(formulas([*coordinates, *given.values()]))
    if period is not None and not all(has_period(entry, period) for entry in entries):
        own = least_period(entries)
        period = None if own is None else common_period([period, own])
    stated = period if period is not None and period.is_number else None  # a value could make it infinite
    return unchecked(System, **given, period=period, _stated_period=stated, notes=source.notes)
