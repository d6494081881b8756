"""A result with values in place of parameters, and its conditions checked again."""

from dataclasses import replace

import sympy as sp

from symobs.algebra.field import FunctionField
from symobs.algebra.symbols import Matrix, t
from symobs.algebra.tidy import tidy_matrix
from symobs.algebra.zeros import Zeros, real_zeros
from symobs.design.methods.ackermann import growth_conditions
from symobs.design.methods.method import Result, Task
from symobs.display import brief, condition_text
from symobs.errors import DesignError
from symobs.formulas.chain import Chain, chain_of
from symobs.formulas.formula import mapped
from symobs.formulas.nodes import names_in
from symobs.formulas.shortening import shortest_gain
from symobs.reading.matrices import Substitution
from symobs.reading.poles import grouped


def _renewed(matrix: Matrix, substitution: Substitution) -> Matrix:
    changed = substitution(matrix)
    if changed is matrix or changed.has(sp.Float, sp.nan, sp.zoo):
        return changed
    return tidy_matrix(FunctionField(changed, derivatives=0).matrix(changed))


def _holds_a_name(condition: sp.Ne, result: Result) -> bool:
    chain = chain_of(result.gain) or ()
    return any(line.name in names_in(condition.lhs) for line in chain)


def _redesigned(result: Result, substitution: Substitution, task: Task) -> Result:
    assert result.again is not None
    try:
        found = result.again(task, substitution)
    except DesignError as error:
        cause = f"These values break what the design needs. {error.cause}"
        raise DesignError(cause=cause, remedy=error.remedy) from None
    return replace(
        found,
        poles=task.poles,
        fixed_modes=tuple(map(substitution, result.fixed_modes)),
        notes=result.notes,
        decay=result.decay,
        scale=result.scale,
    )


def substituted(result: Result, substitution: Substitution, task: Task) -> Result:
    """`task` describes the plant after the substitution."""
    chain = result.gain.lines if isinstance(result.gain, Chain) else None
    redesigns = result.again is not None and (chain is not None or task.is_discrete)
    zeros = Zeros()
    for condition in result.conditions:
        if isinstance(condition, sp.Ne) and not (redesigns and _holds_a_name(condition, result)):
            value = substitution(condition.lhs)
            if value.has(sp.I) and value.has(t):  # the search for zeros needs a real function
                zeros |= Zeros(open_factors=(value,))
                continue
            fraction = None if value.has(sp.nan, sp.zoo) else FunctionField(value)(value)
            own = None if fraction is None or fraction.is_zero() else real_zeros(fraction, task.span)
            if own is None or own.found:
                where = f" at {own.where()}" if own else ""
                raise DesignError(
                    f"The design needs that {condition_text(condition)}, which these values break{where}; "
                    "choose others, or design again for the plant with these values."
                )
            zeros |= own
    poles = tuple(sp.expand(substitution(pole)) for pole in result.poles)
    grouped(poles, task.time.exponent_period)
    if redesigns:
        if task.is_discrete:  # the poles were per step, and the values may have given the plant a period
            poles = tuple(sp.expand(pole ** (task.period or 1)) for pole in poles)
        return _redesigned(result, substitution, replace(task, poles=poles))

    def renewed(matrix: Matrix) -> Matrix:
        return _renewed(matrix, substitution)

    if chain:
        chain = mapped(chain, lambda entry: renewed(Matrix([entry]))[0])
        is_valid = not any(line.value.has(sp.nan, sp.zoo, sp.I) for line in chain)
        gain = shortest_gain(chain) if is_valid else result.gain.each(renewed)
    else:
        gain = result.gain.each(renewed)
    if not isinstance(gain, Chain) and any(step.has(sp.nan, sp.zoo, sp.I) for step in gain.steps):
        raise DesignError(
            f"The gain is not finite and real at {brief(substitution.values)}; design again with these "
            "values."
        )
    steps = result.steps.mapped(renewed)
    words: tuple[str, ...] = ()
    if "T" in steps and any(isinstance(condition, str) for condition in result.conditions):
        words = growth_conditions(task, FunctionField(steps["T"]).matrix(steps["T"]))
    if result.series and result.series[0].name in substitution.values:  # the rest of the series is now missed
        result = replace(result, series=None, is_rounded=True, reached=())
    return replace(
        result,
        gain=gain,
        poles=poles,
        steps=steps,
        conditions=zeros.conditions() + words,
        witness=result.witness.mapped(renewed),
        again=None,
        fixed_modes=tuple(map(substitution, result.fixed_modes)),
    )
