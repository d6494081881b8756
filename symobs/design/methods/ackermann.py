"""Ackermann's formula for time-varying plants.

With the chains b_i = A b_(i-1) - b_(i-1)' in U_c, the rows c_k give w = T x, in which the loop is a
constant companion matrix M. The gain is that recursion itself, and is expanded only where it is short.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import accumulate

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
from symobs.reading.poles import Poles, grouped, real_and_imaginary
from symobs.systems.varying import Varying

_LARGEST_DETERMINANT = 120  # terms; past it, no c_k without symbols is short
_LARGEST_CONDITION = 150  # nodes; a longer one is given by its name in the chain

_GROWTH_CONDITIONS = {
    Growth.POLYNOMIAL: (
        "T or its inverse grows like a polynomial in t: the rates hold, but not uniformly in time"
    ),
    Growth.UNKNOWN: "T and its inverse stay bounded as t grows",
}


def ackermann(task: Task) -> Result:
    pair = task.as_feedback()
    groups = grouped(pair.poles, task.period)
    if any(len(group) == 1 and real_and_imaginary(group[0])[1] != 0 for group in groups):
        raise DesignError("Ackermann's formula needs complex poles in conjugate pairs; use method='auto'.")
    progress.report("Ackermann: the chains")
    failure = DesignError("The plant has modes that no gain moves; keep them among the poles.")
    for attempt, lengths in enumerate(_selections(pair)):
        try:
            return _design(task, lengths, _companion(list(lengths.values()), groups))
        except DesignError as error:
            failure = failure if attempt else error
    raise failure


def _selections(pair: Task) -> Iterator[dict[int, int]]:
    if generic := generic_lengths(pair):
        yield generic
    if not generic or pair.channel_count > 1:
        yield from (x for x in chains_of(pair.A.matrix, pair.channel.matrix).selections() if x != generic)


def _design(task: Task, lengths: dict[int, int], M: Matrix) -> Result:
    """M is the loop of the task as one of state feedback."""
    signs = sp.diag(*((-1) ** (length - 1 - k) for length in lengths.values() for k in range(length)))
    recursion = Recursion(task, lengths, Matrix(-signs * M * signs) if task.goal == "observer" else M)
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
    try:
        determinant = expansion.determinant(recursion.basis)
    except TooLongError:
        if not (names and is_smooth):
            raise
        determinant = None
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

    steps = _Derivation(task.as_feedback(), lengths, M).steps()
    every_length = [lengths.get(j, 0) for j in range(task.channel_count)]
    return Result(
        "ackermann",
        gain,
        task.poles,
        steps,
        (singular | zeros).conditions() + words,
        witness=NamedMatrices(
            {"adjoint" if task.goal == "observer" else "direct": Portable(steps.__getitem__, "T")}
        ),
        notes=(f"The chains have the lengths {listed(every_length)}.",) if len(every_length) > 1 else (),
        again=partial(_again, lengths, M),
    )


def _again(lengths: dict[int, int], M: Matrix, task: Task, substitution: Substitution) -> Result:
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
    """The named steps, as those of state feedback. Each is expanded when it is asked for."""

    pair: Task
    lengths: dict[int, int]
    M: Matrix

    def steps(self) -> NamedMatrices:
        rows = (f"c_{k}" for k in range(max(self.lengths.values()) + 1))
        names = ["U_c", *rows, *(["decoupling"] if len(self.lengths) > 1 else []), "T", "d"]
        return NamedMatrices({name: Portable(self._step, name) for name in names})

    @cached_property
    def _expanded(self) -> tuple[Recursion, Expansion]:
        recursion = Recursion(self.pair, self.lengths, self.M)
        return recursion, Expansion(recursion.lines, recursion.plant)

    def _step(self, name: str) -> Array:
        recursion, expansion = self._expanded
        if name.startswith("c_"):  # with several inputs, it stacks row k of every chain that is long enough
            k = int(name.removeprefix("c_"))
            return expansion.table(blocks([[rows[k]] for rows in recursion.rows if k < len(rows)]))
        named = {"U_c": recursion.basis, "decoupling": recursion.decoupling, "T": recursion.coordinates}
        return expansion.table(named.get(name, recursion.gain))

    def __reduce__(self) -> tuple[type, tuple[Task, dict[int, int], Matrix]]:
        return _Derivation, (self.pair, self.lengths, self.M)


def _growth_words(task: Task, expansion: Expansion, recursion: Recursion) -> tuple[str, ...]:
    if task.period is not None or task.span[1] is not sp.oo or not task.varies:
        return ()
    try:
        T = expansion.table(recursion.coordinates)
        expansion.determinant(recursion.coordinates)  # then the inverse is within the budget too
    except TooLongError:
        return (_GROWTH_CONDITIONS[Growth.UNKNOWN],)
    return growth_conditions(task, T)


def _refuse(singular: Zeros, what: str, task: Task) -> None:
    if singular.found:
        remedy = "give an interval= that avoids that"
        if task.period is not None:
            remedy = f"use method='auto', or {remedy}"
        raise DesignError(
            f"{what} at {singular.within(task.period, task.span).where()}, so Ackermann's formula fails "
            f"there; {remedy}."
        )


def growth_conditions(task: Task, T: Array) -> tuple[str, ...]:
    if task.period is not None or task.span[1] is not sp.oo or linear.is_constant(T):
        return ()
    worst = max(growth(T), growth(linear.inverse(T)))
    if worst is Growth.EXPONENTIAL:
        raise DesignError(
            "The transformation T or its inverse grows exponentially, so the poles would not be the loop's "
            "rates of decay; rescale the states, or give a finite interval=."
        )
    return (_GROWTH_CONDITIONS[worst],) if worst in _GROWTH_CONDITIONS else ()


def _companion(lengths: Sequence[int], groups: list[Poles]) -> Matrix:
    """One companion block for each chain. Odd chains are joined where a complex pair needs the room."""
    spans = [list(range(end - length, end)) for end, length in zip(accumulate(lengths), lengths, strict=True)]
    while sum(len(block) // 2 for block in spans) < sum(len(group) == 2 for group in groups):
        first, second = [block for block in spans if len(block) % 2][:2]
        spans.remove(second)
        first += second
    shares: list[list[sp.Expr]] = [[] for _ in spans]
    for group in sorted(groups, key=len, reverse=True):
        # Equal poles go to different chains where they can, which spares the loop a Jordan block.
        roomy = [j for j, block in enumerate(spans) if len(block) - len(shares[j]) >= len(group)]
        shares[min(roomy, key=lambda j: (shares[j].count(group[0]), len(shares[j]) - len(spans[j])))] += group
    field = FunctionField(groups)
    M = field.zeros(sum(lengths), sum(lengths))
    for block, share in zip(spans, shares, strict=True):
        M[block[:-1], block[1:]] = field.one
        M[block[-1], block] = [-a for a in linear.polynomial_with_roots(list(map(field, share)))[:-1]]
    return tidy_matrix(M)
