"""Plants with fixed modes: the poles that can move are placed, and the others reported."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import sympy as sp

from symobs.algebra import linear
from symobs.algebra.balls import approximate
from symobs.algebra.derivation import NamedMatrices
from symobs.algebra.field import FunctionField, NotSmoothError
from symobs.algebra.periods import has_period
from symobs.algebra.symbols import Matrix
from symobs.algebra.tidy import tidy_matrix
from symobs.analysis.structure.continuous_pairs import chains_of, cleared, has_full_rank
from symobs.analysis.structure.structure import Structure
from symobs.design.methods.method import PlantNote, Result, Task
from symobs.display import counted, there_are
from symobs.errors import DesignError, ModelError
from symobs.formulas.chain import Chain, chain_of
from symobs.formulas.formula import Formula
from symobs.formulas.nodes import Definition, Names, names_in, times
from symobs.reading.matrices import Substitution, exact
from symobs.reading.poles import Poles, same_multiplier
from symobs.systems.loops import GAIN_NAME, Goal
from symobs.systems.varying import Varying


def movable_poles(task: Task, structure: Structure) -> Poles:
    """The poles less the fixed ones, whether the user listed those or left them out."""
    n, movable = task.states, task.states - structure.fixed_count
    opening = (
        f"The plant is not {structure.quality} (un{structure.quality}): it has {structure.fixed_text()}, "
        "which no gain moves."
    )
    if len(task.poles) == movable:
        if any(approximate(task.time.excess(m)).real >= 0 for m in structure.fixed_modes if m.is_number):
            raise DesignError(
                f"{opening} That is not stable, so no loop is. To accept it, list it among the poles."
            )
        return task.poles
    if len(task.poles) != n:
        raise ModelError(
            f"{there_are(len(task.poles), 'pole')} for {counted(n, 'state')}, of which {movable} can move; "
            f"give {movable}. {opening}"
        )
    poles = list(task.poles)
    for mode in structure.fixed_modes:
        if match := [pole for pole in poles if same_multiplier(pole, mode, task.time.exponent_period)]:
            poles.remove(match[0])
    if len(poles) != movable:
        remedy = (
            f"Give only {movable} of the poles, or list the fixed ones among them."
            if movable
            else "Change the plant."
        )
        raise DesignError(f"{opening} {remedy}")
    return tuple(poles)


def with_fixed_modes(result: Result, task: Task, structure: Structure, movable: Poles) -> Result:
    note = PlantNote(f"The plant is not {structure.quality}: the loop keeps {structure.fixed_text()}.")
    poles = result.poles[: len(movable)] + tuple(map(exact, structure.fixed_modes))
    if len(task.poles) == task.states and not any(mode.has(sp.Float) for mode in structure.fixed_modes):
        poles = task.poles if sorted(map(str, poles)) == sorted(map(str, task.poles)) else poles
    return replace(result, poles=poles, fixed_modes=structure.fixed_modes, notes=(*result.notes, note))


def on_movable_part(method: Callable[[Task], Result], task: Task) -> Result | None:
    """Design in x = U z, where U spans what the input reaches; None if no U found always has full rank."""
    if task.is_discrete:
        return None
    pair = task.as_feedback()
    try:
        chains = chains_of(pair.A.matrix, pair.channel.matrix)
        lengths = chains.lengths()
    except NotSmoothError:
        return None
    basis = Matrix.vstack(*map(cleared, linear.row_reduce(chains.basis(lengths).array.T)[0])).T
    if not has_full_rank(basis.T) or (
        task.period and not all(has_period(entry, task.period) for entry in basis)
    ):
        return None
    field = FunctionField(basis, pair.A.matrix, pair.channel.matrix, derivatives=task.states + 2)
    U, A, B = map(field.matrix, (basis, pair.A.matrix, pair.channel.matrix))
    left_inverse = linear.solve(U.T @ U, U.T)
    part = replace(
        pair,
        A=Varying.of(tidy_matrix(left_inverse @ (A @ U - linear.derivative(U)))),
        channel=Varying.of(tidy_matrix(left_inverse @ B)),
    )
    inner = part if task.goal == "state_feedback" else part.adjoint()
    return _lifted(method(inner), inner, basis, tidy_matrix(left_inverse))


def _lifted_gain(result: Result, task: Task, lift: Matrix) -> Varying:
    is_observer = task.goal == "observer"
    if chain := chain_of(result.gain):
        names = Names([*task.parameters, *names_in(lift), *chain.plant, *(line.name for line in chain)])
        own = Definition(names(f"{GAIN_NAME[task.goal]}_z"), chain[-1].value)
        V = Definition(names("V"), lift.T if is_observer else lift)
        product = times(V.symbol, own.symbol) if is_observer else times(own.symbol, V.symbol)
        return Chain(Formula([*chain[:-1], own, V, Definition(chain[-1].name, product)], chain.plant))
    inner = exact(result.gain.matrix)  # or the product would round it again
    gain = lift.T * inner if is_observer else inner * lift
    return Varying.of(tidy_matrix(FunctionField(gain).matrix(gain)) if result.exact else gain)


def _lifted_again(
    result: Result, part: Task, basis: Matrix, lift: Matrix, task: Task, values: Substitution
) -> Result:
    assert result.again is not None
    A, channel = part.A.each(values), part.channel.each(values)
    inner = replace(part, A=A, channel=channel, poles=tuple(map(values, part.poles)), time=task.time)
    return _lifted(result.again(inner, values), inner, values(basis), values(lift))


def _lifted_witness(result: Result, kind: str, goal: Goal, basis: Matrix, lift: Matrix) -> Matrix:
    """The coordinates of the part, and then those of the fixed modes."""
    rest = linear.null_space(FunctionField(basis).matrix(basis.T))
    onto = lift if (kind == "direct") == (goal == "state_feedback") else basis.T
    return Matrix.vstack(result.witness[kind] * onto, *map(cleared, rest.T))


def _lifted(result: Result, task: Task, basis: Matrix, lift: Matrix) -> Result:
    """The result for the whole plant, from that for its part, which is the `task`."""
    note = (
        f"The steps are those of the {task.adjective} part, whose coordinates are U^T x."
        if task.goal == "observer"
        else "The steps are those of the controllable part, x = U z."
    )
    return replace(
        result,
        gain=_lifted_gain(result, task, lift),
        again=partial(_lifted_again, result, task, basis, lift) if result.again else None,
        steps=NamedMatrices({"U": basis}) | result.steps,
        witness=NamedMatrices(
            {x: partial(_lifted_witness, result, x, task.goal, basis, lift) for x in result.witness}
        ),
        notes=(*result.notes, note),
    )
