"""`connect`: linear systems joined by the names of their signals."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from graphlib import CycleError, TopologicalSorter
from itertools import count

import numpy as np
import sympy as sp

from symobs.algebra.balls import approximate
from symobs.algebra.symbols import Matrix
from symobs.algebra.zeros import FUTURE, Span, real_poles
from symobs.errors import DesignError, ModelError
from symobs.systems.in_field import in_field
from symobs.systems.linear import CHANGE, Linear, Reset, Term, terms_of
from symobs.systems.resets import resets_over
from symobs.systems.time import Time
from symobs.systems.varying import Decimals, Varying, beside, stacked

Equations = dict[str, tuple[Term, ...]]


def static(time: Time, output: str, text: str, sizes: Mapping[str, int], **matrices: Varying) -> Linear:
    """The system without states whose output is a sum such as "v - K xhat"."""
    terms = terms_of(text, matrices)
    return Linear(time, matrices, sizes, {output: terms}, {}, tuple(x.signal for x in terms), (output,))


def stack(time: Time, output: str, sizes: Mapping[str, int], like: Varying) -> Linear:
    """The system whose output is these signals, one below the other."""
    columns = _selectors(sizes, like)
    text = " + ".join(f"to_{name} {name}" for name in sizes)
    matrices = {f"to_{name}": rows.T for name, rows in columns.items()}
    return static(time, output, text, {**sizes, output: sum(sizes.values())}, **matrices)


def _selectors(sizes: Mapping[str, int], like: Varying) -> dict[str, Varying]:
    """The rows that pick each signal out of all of them."""
    rows = np.split(np.eye(sum(sizes.values())), np.cumsum(list(sizes.values()))[:-1])
    return {name: Decimals(x[None], like.discrete) for name, x in zip(sizes, rows, strict=True)}


def with_one_state(system: Linear) -> Linear:
    """The same system with its state vectors stacked as `state`, and with CHANGE as the change of that."""
    if list(system.changes.values()) in ([], [CHANGE]):
        return system
    system = renamed(system, {CHANGE: _fresh(CHANGE, set(system.sizes))})
    rows = _selectors(
        {name: system.sizes[name] for name in system.changes}, next(iter(system.matrices.values()))
    )
    picks = {name: (Term(1, f"of_{name}", "state"),) for name in rows}
    change = tuple(Term(1, f"into_{name}", signal) for name, signal in system.changes.items())
    matrices = {f"of_{name}": x for name, x in rows.items()} | {
        f"into_{name}": x.T for name, x in rows.items()
    }
    return replace(
        system,
        matrices={**system.matrices, **matrices},
        sizes={**system.sizes, "state": system.states, CHANGE: system.states},
        equations={**picks, **system.equations, CHANGE: change},
        changes={"state": CHANGE},
    )


def renamed(system: Linear, signals: Mapping[str, str], matrices: Mapping[str, str] | None = None) -> Linear:
    """The same system, with other names for some signals and matrices."""
    letters = matrices or {}

    def name(signal: str) -> str:
        return signals.get(signal, signal)

    def term(old: Term) -> Term:
        return Term(old.sign, old.matrix and letters.get(old.matrix, old.matrix), name(old.signal))

    return replace(
        system,
        matrices={letters.get(letter, letter): x for letter, x in system.matrices.items()},
        sizes={name(signal): size for signal, size in system.sizes.items()},
        equations={name(signal): tuple(map(term, terms)) for signal, terms in system.equations.items()},
        changes={name(state): name(change) for state, change in system.changes.items()},
        inputs=tuple(map(name, system.inputs)),
        outputs=tuple(map(name, system.outputs)),
        gain=system.gain and letters.get(system.gain, system.gain),
    )


def connect(*parts: Linear, inputs: Sequence[str], outputs: Sequence[str], span: Span = FUTURE) -> Linear:
    """One system, in which each output of a part drives the inputs of that name.

    An input that nothing drives, and that is not among the `inputs`, is 0. A signal that reaches itself at
    once is solved for, at all times of the span. The states keep the order of the parts.
    """
    parts = _with_own_names(parts)
    time = reduce(Time.join, (part.time for part in parts))
    sizes: dict[str, int] = {}
    for part in parts:
        for name in (*part.arguments, *part.equations):
            if sizes.setdefault(name, part.sizes[name]) != part.sizes[name]:
                raise ModelError(
                    f"{name} has {sizes[name]} entries in one system and {part.sizes[name]} in another; make "
                    "them fit."
                )
    changes = {state: change for part in parts for state, change in part.changes.items()}
    equations = {name: terms for part in parts for name, terms in part.equations.items()}
    matrices = {name: matrix for part in parts for name, matrix in part.matrices.items()}
    equations = _without_zeros(equations, {*changes, *inputs})
    joined = Linear(time, matrices, sizes, equations, changes, tuple(inputs), tuple(outputs))
    while cycle := _cycle(joined.equations):
        joined = _solved_for(joined, next((x for x in outputs if x in cycle), cycle[0]), span)
    equations = _in_order(joined.equations, [*outputs, *joined.equations])
    used = {term.matrix for terms in equations.values() for term in terms}
    moving = [part for part in parts if part.changes]
    masses = (part.E or part.A.identity(part.states) for part in moving)
    return replace(
        joined,
        matrices={name: matrix for name, matrix in joined.matrices.items() if name in used},
        equations=equations,
        E=_block_diagonal(*masses) if any(part.E for part in parts) else None,
        resets=_common_resets(moving, time),
        notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        waiting_switches=tuple(switch for part in parts for switch in part.waiting_switches),
    )


def _block_diagonal(*blocks: Varying) -> Varying:
    rows = (
        beside(
            *(block if i == j else block.zeros(block.rows, other.columns) for j, other in enumerate(blocks))
        )
        for i, block in enumerate(blocks)
    )
    return stacked(*rows)


def _with_own_names(parts: Iterable[Linear]) -> tuple[Linear, ...]:
    """The parts, with a number after each inner signal and each matrix whose name an earlier part has."""
    found: list[Linear] = []
    for part in parts:
        signals = {name for other in found for name in (*other.changes, *other.equations)}
        matrices = {name: x for other in found for name, x in other.matrices.items()}
        inner = {*part.changes, *part.equations} - set(part.outputs)
        clashes = (name for name, x in part.matrices.items() if matrices.get(name, x) is not x)
        new_signals = {name: _fresh(name, {*signals, *part.sizes}) for name in inner & signals}
        found.append(renamed(part, new_signals, {x: _fresh(x, {*matrices, *part.matrices}) for x in clashes}))
    return tuple(found)


def _fresh(name: str, taken: set[str]) -> str:
    return next(wish for number in count(2) if (wish := f"{name}_{number}") not in taken)


def _without_zeros(equations: Equations, given: Collection[str]) -> Equations:
    """The equations without the signals that neither are `given` nor have a term left."""
    known = {*given, *(name for name, terms in equations.items() if terms)}
    kept = {name: tuple(x for x in terms if x.signal in known) for name, terms in equations.items() if terms}
    return kept if kept == equations else _without_zeros(kept, given)


def _cycle(equations: Mapping[str, tuple[Term, ...]]) -> list[str]:
    try:
        TopologicalSorter({name: [x.signal for x in terms] for name, terms in equations.items()}).prepare()
    except CycleError as error:
        return list(error.args[1])
    return []


def _in_order(equations: Mapping[str, tuple[Term, ...]], wanted: Iterable[str]) -> Equations:
    """The equations of these signals, each after those that it reads."""
    ordered: Equations = {}

    def visit(name: str) -> None:
        if name in equations and name not in ordered:
            for term in equations[name]:
                visit(term.signal)
            ordered[name] = equations[name]

    for name in wanted:
        visit(name)
    return ordered


def _solved_for(system: Linear, signal: str, span: Span) -> Linear:
    """The signal is s = s_0 + N s, where s_0 is what its equation gives for s = 0. So s = W s_0."""
    others = {name: terms for name, terms in system.equations.items() if name != signal}
    if _cycle(others):
        raise DesignError(
            f"More signals than {signal} reach themselves at once; add a state to each such loop."
        )
    way = _in_order(others, (x.signal for x in system.equations[signal])) | {signal: system.equations[signal]}
    reached, through, free = {signal}, Equations(), Equations()
    for name, terms in way.items():
        if own := tuple(x for x in terms if x.signal in reached):
            through[name] = own
            kept = (x._replace(signal=f"{x.signal}_0") if x.signal in reached else x for x in terms)
            free[f"{name}_0"] = tuple(x for x in kept if x.signal != f"{signal}_0")
            reached.add(name)
    identity = next(iter(system.matrices.values())).identity(system.sizes[signal])
    (loop,) = in_field(
        identity - replace(system, equations=through).evaluated(system.matrices, {signal: identity})[signal]
    )
    try:
        inverse = loop.inverse()
    except ZeroDivisionError:
        inverse = None
    if inverse is None or real_poles(inverse.entries, span).found:
        raise DesignError(
            cause=f"{signal} reaches itself at once, and cannot always be solved for",
            remedy="put a state into that algebraic loop, as a filter or the full-order observer does",
        )
    letter = (
        None
        if inverse.varying == identity
        else _fresh("W", set(system.matrices))
        if "W" in system.matrices
        else "W"
    )
    return replace(
        system,
        matrices={**system.matrices, **({letter: inverse.varying} if letter else {})},
        sizes={**system.sizes, **{f"{name}_0": system.sizes[name] for name in reached}},
        equations=_without_zeros(
            free | others | {signal: (Term(1, letter, f"{signal}_0"),)}, system.arguments
        ),
    )


def _common_resets(parts: Sequence[Linear], time: Time) -> tuple[Reset, ...]:
    """At a reset of one part, the others keep their states."""
    jumps = [dict(resets_over(part, time.period)) for part in parts]
    times = list(dict.fromkeys(moment for own in jumps for moment in own))
    if all((moment / time.period).is_number for moment in times):
        times.sort(key=lambda moment: approximate(moment / time.period).real)
    return tuple(
        Reset(
            moment,
            Matrix(sp.diag(*(x.get(moment, sp.eye(y.states)) for x, y in zip(jumps, parts, strict=True)))),
        )
        for moment in times
    )
