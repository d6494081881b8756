"""Ackermann's gain for a discrete plant, with or without a period. It is a polynomial in the poles.

Its only denominators are the determinants of U_k. Its steps include those of the Sylvester equation that it
solves: X_(k+1) (A_k - L_k C_k) = F_k X_k with G_k = X_(k+1) L_k, where F_k is a companion matrix. For state
feedback, (A_k - B_k K_k) X_k = X_(k+1) F_k with G_k = K_k X_k.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial, reduce
from math import prod
from typing import Any

import numpy as np
import sympy as sp

from symobs import progress
from symobs.algebra import linear
from symobs.algebra.derivation import NamedMatrices, Portable
from symobs.algebra.field import Array
from symobs.algebra.symbols import Matrix, k
from symobs.algebra.zeros import FUTURE, at_steps, real_poles, real_zeros
from symobs.design.methods.ackermann import chain_notes, growth_conditions
from symobs.design.methods.discrete.free_matrices import first_gain
from symobs.design.methods.method import Result, Task
from symobs.design.methods.targets import companion_steps
from symobs.display import listed
from symobs.errors import DesignError, LimitError
from symobs.reading.matrices import Substitution
from symobs.reading.polynomials import real_factors
from symobs.systems.chains import Chains, Companion, ExactChains, Lengths, even_lengths
from symobs.systems.in_field import InField, in_field
from symobs.systems.time import steps_time
from symobs.systems.varying import Varying, beside

_FIRST_GAINS = 4  # tried where one step is to place all poles
_MOST_TERMS = 1000  # in the gain's one denominator
_LARGEST_LINK = 3000  # the terms of an entry, times the names in it; U is inverted next
_LARGEST_COLUMN = 8000  # the same for a c_i


def discrete_ackermann(task: Task) -> Result:
    """A periodic plant that some n steps do not reveal gets one of the two gains at the end of this file."""
    progress.report("Ackermann: the chains")
    if result := _by_chains(task):
        return result
    if task.period is None:
        raise DesignError(
            cause=f"The plant is not {task.adjective} from {task.states} steps in a row, as Ackermann's "
            "formula "
            "needs",
            remedy="add a channel, or use decay= with an interval=",
        )
    is_deadbeat = task.poles + task.fixed == (0,) * task.states
    found = (_deadbeat if is_deadbeat else _by_one_step)(task.as_observer())
    gain = task.from_observer_form(found.gain)
    return replace(found, gain=gain, steps=_Derivation(task, gain).steps())


def _by_chains(task: Task) -> Result | None:
    for lengths in _selections(task) if len(task.poles) == task.states else ():
        loop = companion_steps(list(lengths.values()), real_factors(task.poles), task.period or 1)
        with suppress(ZeroDivisionError):
            return _design(task, lengths, Varying(loop, discrete=True))
    return None


def _selections(task: Task) -> Iterator[Lengths]:
    yield (even := even_lengths(task.states, task.channel_count))
    if task.channel_count > 1 and (any(task.poles) or task.period is None):  # or `_deadbeat` does better
        chains = ExactChains(task.goal, *in_field(task.A, task.channel, reach=task.states))
        yield from (lengths for lengths in chains.selections() if lengths != even)


def _exactly(task: Task, *others: Varying) -> list[Any]:
    """A, the channel and the others as fractions, or in one field if any holds a formula."""
    matrices = [task.A, task.channel, *others]
    return in_field(*matrices, reach=task.states + 1) if any(x.formulas for x in matrices) else matrices


def _companion(task: Task, lengths: Lengths, A: Any, channel: Any) -> Companion[Any]:
    parts = [channel[[j]] if task.goal == "observer" else channel[:, [j]] for j in range(task.channel_count)]
    return Companion(Chains(task.goal, A, parts, _within_limit), lengths)


def _gain(companion: Companion[Any], M: Any, loop: Varying) -> Any:
    """M is the `loop` in the arithmetic of the companion form."""
    sums = {}
    for j, end in zip(companion.lengths, companion.ends, strict=True):
        places = (i for i in range(loop.rows) if not loop[[end]][:, [i]].is_zero)
        sums[j] = companion.combination(j, {i: -M[[end]][:, [i]] for i in places})
    return companion.gain(sums)


def _design(task: Task, lengths: Lengths, loop: Varying) -> Result:
    """`loop` is F for state feedback. Raises ZeroDivisionError unless the chains serve at every step."""
    A, channel, M = _exactly(task, loop)
    companion = _companion(task, lengths, A, channel)
    forms, T = _forms(companion, M, loop), companion.T
    result = Result("ackermann", forms[0], task.poles, notes=chain_notes(task, lengths))
    if isinstance(T, InField):
        forms += _in_own_terms(task, lengths, loop)
        result = min((replace(result, gain=gain) for gain in forms), key=lambda x: x.length)
        ends = [c[-1].ahead if task.goal == "observer" else c[-1] for c in companion.c.values()]
        result = _with_conditions(result, task, companion, [A, channel, M, T, *ends])
    result = replace(result, steps=_Derivation(task, result.gain, lengths, loop).steps())
    if task.period is not None:
        return result
    witness = {"adjoint": T.T.array} if task.goal == "observer" else {"direct": T.array}
    return replace(result, witness=NamedMatrices(witness), again=partial(_again, lengths, loop))


def _forms(companion: Companion[Any], M: Any, loop: Varying) -> list[Varying]:
    """The gain over one denominator, unless that is too long, and as the sum of the a_i c_i."""
    chains, T = companion.chains, companion.T
    forms = []
    if isinstance(T, InField) and len(set(companion.lengths.values())) == 1:
        forms.append(_gain(companion.mapped(lambda x: x.varying), loop, loop))
        sizes = (max(len(entry.denominator) for entry in x.entries) for c in companion.c.values() for x in c)
        if prod(sizes) > _MOST_TERMS:
            return forms
    gain, channel = _gain(companion, M, loop), chains.as_links(chains.channels)
    if chains.is_observer:
        miss = chains.A @ T - gain @ (channel @ T) - T.ahead @ M.T
    else:
        miss = T.ahead @ chains.A - (T.ahead @ channel) @ gain - M @ T
    if not miss.is_zero:
        raise ZeroDivisionError("the indices change from step to step")
    return [gain.varying if isinstance(gain, InField) else gain, *forms]


def _in_own_terms(task: Task, lengths: Lengths, loop: Varying) -> list[Varying]:
    """The gain in cos(k - 1) and the like, which a field writes out in cos(k), sin(k), cos(1) and sin(1)."""
    waves = sorted((x for x in task.formulas.atoms(sp.sin, sp.cos, sp.exp) if x.has(k)), key=str)
    if not waves:
        return []
    signals = {wave: sp.Function(f"_{j}")(k) for j, wave in enumerate(waves)}
    A, channel = (x.each(lambda step: step.xreplace(signals)) for x in (task.A, task.channel))
    A, channel, M = _exactly(replace(task, A=A, channel=channel), loop)

    def with_waves(step: Matrix) -> Matrix:
        return reduce(lambda x, wave: x.replace(signals[wave].func, sp.Lambda(k, wave)), waves, step)

    return [gain.each(with_waves) for gain in _forms(_companion(task, lengths, A, channel), M, loop)]


def _within_limit(letter: str, channel: int, order: int, value: Any) -> Any:
    most = _LARGEST_COLUMN if letter == "c" else _LARGEST_LINK
    if isinstance(value, InField) and max(x.size() * len(x.places()) for x in value.entries) > most:
        raise LimitError(
            cause=f"Ackermann's {letter}_{order} grows past the limit of {most} terms times names",
            remedy="give some parameters or signals values",
        )
    return value


def _again(lengths: Lengths, loop: Varying, task: Task, substitution: Substitution) -> Result:
    try:
        return _design(task, lengths, loop.each(substitution))
    except ZeroDivisionError:
        raise DesignError(cause="det U is 0 at some step", remedy="choose other values") from None


def _with_conditions(
    result: Result, task: Task, companion: Companion[InField], used: list[InField]
) -> Result:
    """With the conditions that U is regular and the formulas finite.

    The gain looks back up to n steps, so it may start that much later than the plant.
    """
    singular = real_poles(entry for matrix in used for entry in matrix.entries)
    for U in companion.U.steps:
        singular |= real_zeros(linear.determinant(U))
    singular = at_steps(singular, task.span)
    if singular.times:
        start, end = singular.times[-1] + 1, task.span[1]
        if task.span != FUTURE or start > task.states:
            raise DesignError(
                cause=f"The plant has a pole, or det U is 0, at k = {listed(singular.times[:8])}, so "
                "Ackermann's "
                "formula fails there",
                remedy="give an interval= that avoids that",
            )
        task = replace(task, span=(start, end))
        result = replace(result, span=task.span)
    kept: list[sp.Expr] = []  # h(k - 1) is never 0 if h(k) is not
    for factor in (
        sorted(singular.open_factors, key=sp.count_ops) if task.period is None else singular.open_factors
    ):
        if not any(
            factor.xreplace({k: k + by}) in kept for by in range(-2 * task.states, 2 * task.states + 1)
        ):
            kept.append(factor)
    words = growth_conditions(task, companion.T.array) if task.period is None and any(task.poles) else ()
    return replace(result, conditions=replace(singular, open_factors=tuple(kept)).conditions() + words)


class _Derivation:
    """The named steps, computed when they are asked for. Without chains, X is I and F is the loop."""

    def __init__(
        self, task: Task, gain: Varying, lengths: Lengths | None = None, loop: Varying | None = None
    ) -> None:
        self._task, self._gain, self._lengths, self._loop = task, gain, lengths, loop

    def steps(self) -> NamedMatrices:
        letters = "UFGX" if self._lengths else "FGX"
        if period := self._task.period:
            return NamedMatrices(
                {f"{x}_{j}": Portable(self._step, x, j) for x in letters for j in range(period)}
            )
        rows = (f"c_{i}" for i in range(max((self._lengths or {}).values()) + 1))
        return NamedMatrices({name: Portable(self._step, name, 0) for name in ("U", *rows, *"FGX")})

    def _step(self, name: str, place: int) -> Matrix | Array:
        steps = self._matrices[name].steps
        return steps[place % len(steps)]

    @cached_property
    def _matrices(self) -> dict[str, Any]:
        task, is_observer = self._task, self._task.goal == "observer"
        if self._lengths is None or self._loop is None:
            return {"F": task.loop(self._gain).A, "G": self._gain, "X": task.A.identity(task.states)}
        A, channel, gain = _exactly(task, self._gain)
        companion = _companion(task, self._lengths, A, channel)
        X = companion.T.inverse()
        rows = {
            f"c_{i}": companion.chains.as_coordinates([c[i] for c in companion.c.values() if i < len(c)])
            for i in range(max(self._lengths.values()) + 1)
        }
        F, G = (self._loop.T, X.ahead @ gain) if is_observer else (self._loop, gain @ X)
        return {"U": companion.U, **rows, "F": F, "G": G, "X": X}

    def __reduce__(self) -> tuple[object, ...]:
        return _Derivation, (self._task, self._gain, self._lengths, self._loop)


def _deadbeat(task: Task) -> Result:
    """The observer that settles soonest. After i steps the error lies in V_i, and no gain does better:

    V_0 is everything, and V_(i+1)(k+1) is the image under A_k of what C_k does not see of V_i(k).
    """
    A, C = in_field(task.A, task.channel)
    V = [A.identity(task.states)]
    while not V[0].is_zero:
        V.insert(0, (A @ V[0] @ (C @ V[0]).kernel()).independent().behind)
        if V[0].shapes == V[1].shapes:
            raise DesignError(
                cause="The plant has modes that no gain moves", remedy="keep them among the poles"
            )

    def gain(seen: Array, image: Array) -> Array:
        """L C = A on the first columns that C tells apart, which are those of the smallest spaces."""
        chosen = linear.independent_columns(seen)
        rows, pivots = linear.row_reduce(np.vstack([seen, image])[:, chosen].T)
        L = A.field.zeros(len(image), len(seen))
        L[:, pivots] = rows[:, len(seen) :].T
        return L

    L = (C @ beside(*V)).each(gain, A @ beside(*V))
    note = f"The error is 0 after {len(V) - 1} steps, and no gain makes it so sooner from every step."
    conditions = real_poles(L.entries).conditions()
    return Result("ackermann", L.varying, task.poles, conditions=conditions, notes=(note,))


def _by_one_step(task: Task) -> Result:
    """With the gains of the other steps fixed, the monodromy is (A_j - L_j C_j) M: a constant problem."""
    random, period = np.random.default_rng(0), task.period
    for trial in range(_FIRST_GAINS):
        N = first_gain(task, random, trial) if trial else task.zero_gain()
        A, C, first = in_field(task.A, task.channel, N)
        loop = (A - first @ C).steps
        for j in (j for j in range(period) if not linear.is_zero(C.steps[j])):
            M = linear.over_period([A.field.identity(task.states), *loop[j + 1 :], *loop[:j]])
            if found := _constant_gain(task, *(replace(A, steps=(x.steps[j] @ M,)) for x in (A, C))):
                steps = N.over(period).steps
                gain = Varying([*steps[:j], found.gain.matrix, *steps[j + 1 :]], discrete=True)
                return replace(found, gain=gain, notes=("One step of the gain places all poles.",))
    raise DesignError(cause="No single step of the gain places all poles", remedy="use method='sylvester'")


def _constant_gain(task: Task, A: InField, C: InField) -> Result | None:
    """Ackermann's gain for the part of a constant pair that C sees, if that has one state for each pole."""
    chains = ExactChains("observer", A, C)
    if sum(chains.lengths().values()) != len(task.poles):
        return None
    seen = chains.basis(chains.lengths()).T.echelon().T
    lift = seen.each(lambda rows: A.field.identity(task.states)[:, linear.independent_columns(rows)])
    A, C = seen @ A @ lift, C @ lift
    found = _by_chains(replace(task, A=A.varying, channel=C.varying, time=steps_time(1), fixed=()))
    return found and replace(found, gain=lift.varying @ found.gain)
