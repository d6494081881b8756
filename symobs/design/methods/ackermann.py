"""Ackermann's gain for a continuous plant: the recursion of `systems.chains`, and what it rests on.

The gain is that recursion itself, as a chain, and is expanded only where it is short.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import sympy as sp

from symobs import limits, progress
from symobs.algebra import linear
from symobs.algebra.derivation import NamedMatrices, Portable
from symobs.algebra.field import Array, FunctionField
from symobs.algebra.functions import has_switches
from symobs.algebra.growth import Growth
from symobs.algebra.symbols import Matrix, formulas, t, unknowns
from symobs.algebra.tidy import tidy_matrix
from symobs.algebra.zeros import Zeros, growth, hidden_jumps, is_analytic, real_poles, real_zeros
from symobs.analysis.structure.continuous_pairs import chains_of, generic_lengths
from symobs.design.methods.method import Result, Task
from symobs.design.methods.targets import companion_steps
from symobs.display import is_larger, listed
from symobs.errors import DesignError
from symobs.formulas.ackermann_entries import Working
from symobs.formulas.chain import chain_of
from symobs.formulas.expansion import Expansion, TooLongError, size
from symobs.formulas.formula import Formula
from symobs.formulas.nodes import blocks
from symobs.formulas.recursion import Recursion
from symobs.formulas.shortening import SMALL_BUDGET
from symobs.reading.matrices import Substitution
from symobs.reading.poles import real_and_imaginary
from symobs.reading.polynomials import real_factors
from symobs.systems.chains import Lengths, even_lengths
from symobs.systems.varying import Varying

_LARGEST_DETERMINANT = 120  # terms; past it, no c_k without symbols is short
_LARGEST_CONDITION = 150  # nodes; a longer one is given by its name in the chain

_GROWTH_CONDITIONS = {
    Growth.POLYNOMIAL: (
        "T or its inverse grows like a polynomial in {}: the rates hold, but not uniformly in time"
    ),
    Growth.UNKNOWN: "T and its inverse stay bounded as {} grows",
}


def ackermann(task: Task) -> Result:
    groups = real_factors(task.poles, task.period)
    if any(len(group) == 1 and real_and_imaginary(group[0])[1] != 0 for group in groups):
        raise DesignError(
            cause="Ackermann's formula needs complex poles in conjugate pairs", remedy="use method='auto'"
        )
    progress.report("Ackermann: the chains")
    failures = []
    for lengths in _selections(task.as_feedback()):
        try:
            return _design(task, lengths, *companion_steps(list(lengths.values()), groups))
        except DependentLinksError:
            continue
        except DesignError as error:
            failures.append(error)
    raise failures[0] if failures else DependentLinksError()


class DependentLinksError(DesignError):
    def __init__(self) -> None:
        super().__init__(cause="The plant has modes that no gain moves", remedy="keep them among the poles")


def _selections(pair: Task) -> Iterator[Lengths]:
    """The usual lengths first. Without unknowns, det U_c is always found, and tells whether they serve."""
    is_plain = not unknowns(pair.matrices) and is_analytic(formulas(pair.matrices), pair.span)
    if generic := even_lengths(pair.states, pair.channel_count) if is_plain else generic_lengths(pair):
        yield generic
    if not generic or pair.channel_count > 1:
        yield from (x for x in chains_of(pair.A.matrix, pair.channel.matrix).selections() if x != generic)


def chain_notes(task: Task, lengths: Lengths) -> tuple[str, ...]:
    every_length = [lengths.get(j, 0) for j in range(task.channel_count)]
    return (f"The chains have the lengths {listed(every_length)}.",) if len(every_length) > 1 else ()


def _design(task: Task, lengths: Lengths, M: Matrix) -> Result:
    """The loop is to be M in the coordinates of the c_k, and an observer's M^T."""
    recursion = Recursion(task, lengths, M)
    names = unknowns(task.matrices)
    is_smooth = is_analytic(formulas(task.matrices), task.span)
    expansion = Expansion(
        recursion.lines, recursion.plant, SMALL_BUDGET if is_smooth else limits.EXPANDED_TERMS
    )
    if not names:
        expansion.allow(limits.EXPANDED_TERMS)
    entries = list(formulas(task.matrices)) or [t]
    # The recursion's field lacks what stands only in a channel that it does not use.
    field = expansion.field if len(lengths) == task.channel_count else FunctionField(entries)
    singular = real_poles(map(field, entries), task.span)
    _refuse(singular, "The plant has a pole", task)
    if M.free_symbols:
        singular |= real_poles(FunctionField(M).matrix(M).flat)
    try:
        determinant = expansion.determinant(recursion.basis)
    except TooLongError:
        if not (names and is_smooth):
            raise
        determinant = None
    if determinant is not None and determinant.is_zero():
        raise DependentLinksError
    zeros = Zeros() if determinant is None else real_zeros(determinant, task.span)
    _refuse(zeros, "det U_c is 0", task)

    progress.report("Ackermann: the coordinates")
    if not is_smooth:  # a derivative may be infinite, or may not exist
        T, d = expansion.table(recursion.coordinates), expansion.table(recursion.gain)
        singular |= real_poles([*T.flat, *d.flat], task.span)
        _refuse(singular, "The gain is infinite", task)
        if formulas(task.matrices).has(sp.atan):
            _refuse(hidden_jumps(tidy_matrix(T), task.span), "An atan in the plant jumps", task)
    words = _growth_words(task, expansion, recursion)

    progress.report("Ackermann: the formula")
    expansion.allow(SMALL_BUDGET)
    may_be_short = determinant is not None and (bool(names) or size(determinant) <= _LARGEST_DETERMINANT)
    if has_switches(formulas(task.matrices)) or not (names or task.varies):
        expansion.allow(limits.EXPANDED_TERMS)
        gain = Varying.of(expansion.tidy(recursion.gain))
    else:
        working = Working(recursion, expansion, may_be_short=may_be_short)
        gain = working.gain()
        is_long = any(is_larger(factor, _LARGEST_CONDITION) for factor in zeros.open_factors)
        if determinant is None or (is_long and chain_of(gain)):
            zeros = _by_name(zeros, working.formula, recursion)

    steps = _Derivation(task, lengths, M).steps()
    return Result(
        "ackermann",
        gain,
        task.poles,
        steps,
        (singular | zeros).conditions() + words,
        witness=NamedMatrices(
            {"adjoint" if task.goal == "observer" else "direct": Portable(steps.__getitem__, "T")}
        ),
        notes=chain_notes(task, lengths),
        again=partial(_again, lengths, M),
    )


def _again(lengths: Lengths, M: Matrix, task: Task, substitution: Substitution) -> Result:
    changed = substitution(M)
    return _design(task, lengths, tidy_matrix(FunctionField(changed).matrix(changed)))


def _by_name(zeros: Zeros, formula: Formula, recursion: Recursion) -> Zeros:
    """The zeros, with the determinant under the name that the chain has for it."""
    lines = {line.name: line for line in formula}
    if recursion.basis.name in lines:
        name = sp.Determinant(recursion.basis)
    elif "Delta" in lines:
        name = lines["Delta"].symbol
    else:
        return zeros
    short = (factor for factor in zeros.open_factors if not is_larger(factor, _LARGEST_CONDITION))
    return replace(zeros, open_factors=(*short, name))


@dataclass(frozen=True)
class _Derivation:
    """The named steps, each expanded when it is asked for. An observer's are those of its adjoint plant.

    There the loop is A_star in w = T x, and P is the inverse of T. The error e obeys (P^T e)' = F_star P^T e.
    """

    task: Task
    lengths: Lengths
    M: Matrix

    def steps(self) -> NamedMatrices:
        rows = (f"c_{k}" for k in range(max(self.lengths.values()) + 1))
        names = ["U_c", *rows, *(["decoupling"] if len(self.lengths) > 1 else []), "T", "d", "A_star"]
        names += ["P", "F_star"] if self.task.goal == "observer" else []
        return NamedMatrices({name: Portable(self._step, name) for name in names})

    @cached_property
    def _loop(self) -> Matrix:
        """The adjoint's c_k differ from an observer's in every other sign, and its poles in all."""
        signs = sp.diag(*((-1) ** (m - 1 - k) for m in self.lengths.values() for k in range(m)))
        return Matrix(-signs * self.M * signs) if self.task.goal == "observer" else self.M

    @cached_property
    def _expanded(self) -> tuple[Recursion, Expansion]:
        recursion = Recursion(self.task.as_feedback(), self.lengths, self._loop)
        return recursion, Expansion(recursion.lines, recursion.plant)

    def _step(self, name: str) -> Array | Matrix:
        if name in ("A_star", "F_star"):
            return self._loop if name == "A_star" else -self._loop.T
        recursion, expansion = self._expanded
        T = recursion.coordinates
        named = {"U_c": recursion.basis, "decoupling": recursion.decoupling, "T": T, "P": sp.Inverse(T)}
        for k in range(max(self.lengths.values()) + 1):  # c_k stacks row k of every chain that has one
            named[f"c_{k}"] = blocks([[rows[k]] for rows in recursion.rows if k < len(rows)])
        return expansion.table(named.get(name, recursion.gain))

    def __reduce__(self) -> tuple[type, tuple[Task, Lengths, Matrix]]:
        return _Derivation, (self.task, self.lengths, self.M)


def _growth_words(task: Task, expansion: Expansion, recursion: Recursion) -> tuple[str, ...]:
    if task.time.repeats or task.span[1] is not sp.oo:
        return ()
    try:
        T = expansion.table(recursion.coordinates)
        expansion.determinant(recursion.coordinates)  # then the inverse is within the budget too
    except TooLongError:
        return (_GROWTH_CONDITIONS[Growth.UNKNOWN].format(t),)
    return growth_conditions(task, T)


def _refuse(singular: Zeros, what: str, task: Task) -> None:
    if singular.found:
        remedy = "give an interval= that avoids that"
        if task.period is not None:
            remedy = f"use method='auto', or {remedy}"
        where = singular.within(task.period, task.span).where()
        raise DesignError(cause=f"{what} at {where}, so Ackermann's formula fails there", remedy=remedy)


def growth_conditions(task: Task, T: Array) -> tuple[str, ...]:
    """What a plant without a period must meet, for the poles to be its loop's rates."""
    if task.period is not None or task.span[1] is not sp.oo:
        return ()
    clock = task.time.clock
    if clock != t:
        in_time = tidy_matrix(T).xreplace({clock: t})
        T = FunctionField(in_time, derivatives=0).matrix(in_time)
    worst = Growth.BOUNDED if linear.is_constant(T) else max(growth(T), growth(linear.inverse(T)))
    if worst is Growth.EXPONENTIAL:
        raise DesignError(
            cause="The transformation T or its inverse grows exponentially, so the poles would not be the "
            "loop's rates of decay",
            remedy="rescale the states, or give a finite interval=",
        )
    return (_GROWTH_CONDITIONS[worst].format(clock),) if worst in _GROWTH_CONDITIONS else ()
