"""Assumptions on parameters, such as "k > 0, abs(e) < 1": read, and carried through values."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import sympy as sp

from symobs.algebra.inequalities import Given, clauses, holds, solved
from symobs.algebra.lasting import at_all_times, without_signals
from symobs.algebra.symbols import plain, t
from symobs.display import brief, condition_text, suggestion
from symobs.errors import DesignError, ModelError
from symobs.reading.matrices import as_scalar, checked_entry, parameter_names
from symobs.reading.parser import BoundText

_RELATIONS = {"<=": sp.Le, ">=": sp.Ge, "!=": sp.Ne, "~=": sp.Ne, "≤": sp.Le, "≥": sp.Ge, "≠": sp.Ne}
_RELATIONS |= {"<": sp.Lt, ">": sp.Gt}
_SAMPLES = 200
_EXAMPLE = 'write comparisons of parameters, as in "k > 0, abs(e) < 1, 0 < d <= 1, a != b"'


def as_assumptions(value: object, parameters: Sequence[str], clock: sp.Symbol) -> Given:
    """Comparisons in plain symbols, from text, from sympy's, or from a list of either."""
    found = tuple(dict.fromkeys(_comparisons(value)))
    for comparison in found:
        for name in parameter_names([comparison], clock.name):
            if name not in parameters:
                ending = suggestion(name, parameters) if parameters else "; the plant has none."
                raise ModelError(f"assume names {name}, which is no parameter{ending}")
        if without_signals(comparison).has(clock):
            raise ModelError(f"assume holds the time in {condition_text(comparison)}; {_EXAMPLE}.")
    if found and solved(found) is sp.false:
        raise ModelError("What assume says holds for no values of the parameters; correct it, or the values.")
    return tuple(x for x in found if x.free_symbols)


def _comparisons(value: object) -> Iterator[sp.Rel]:
    if isinstance(value, list | tuple | sp.And):
        for item in value.args if isinstance(value, sp.And) else value:
            yield from _comparisons(item)
    elif isinstance(value, sp.Rel) and value.func in _RELATIONS.values():
        yield value.func(*map(_side, value.args), evaluate=False)
    elif isinstance(value, str):
        for clause in filter(str.strip, _statements(value)):
            parts = re.split(f"({'|'.join(_RELATIONS)})", clause)
            if len(parts) < 3 or any("=" in part or not part.strip() for part in parts[::2]):
                raise ModelError(f"assume holds {brief(repr(clause.strip()))}; {_EXAMPLE}.")
            sides = [_side(_bound_like(value, part)) for part in parts[::2]]
            yield from (_RELATIONS[x](*sides[j : j + 2], evaluate=False) for j, x in enumerate(parts[1::2]))
    elif value is not None and value is not sp.true:
        raise ModelError(f"assume is {brief(repr(value))}; {_EXAMPLE}.")


def _statements(text: str) -> Iterator[str]:
    """The text between the commas, and the like, that are in no bracket."""
    depth = start = 0
    for mark in re.finditer(r"[(),;\n&]|\band\b", text):
        depth += (mark[0] == "(") - (mark[0] == ")")
        if depth == 0 and mark[0] != ")":
            yield text[start : mark.start()]
            start = mark.end()
    yield text[start:]


def _bound_like(whole: str, part: str) -> str:
    """A part of a text, in which names have the same values."""
    if not isinstance(whole, BoundText):
        return part
    bound = BoundText(part)
    bound.lookup = whole.lookup
    return bound


def _side(value: object) -> sp.Expr:
    return plain(checked_entry(as_scalar(value, "assume"), "assume"))


def assumed_text(assumptions: Given) -> list[str]:
    """A line for a report, if anything is assumed."""
    return [f"Assumes: {', '.join(map(condition_text, assumptions))}."] if assumptions else []


def with_values(assumptions: Given, substitution: Callable[[sp.Expr], sp.Expr], clock: sp.Symbol) -> Given:
    """What remains to be assumed once parameters have values. Values that break an assumption are refused."""
    kept: list[sp.Rel] = []
    for assumption in assumptions:
        sides = [substitution(side) for side in assumption.args]
        changed = (
            sp.false
            if sp.Tuple(*sides).has(sp.I, sp.nan, sp.zoo)
            else assumption.func(*sides, evaluate=False)
        )
        if changed is not sp.false and without_signals(changed).has(clock):
            changed = _throughout(changed, clock, tuple(kept))
        if solved([*kept, changed]) is sp.false:
            raise ModelError(
                cause=f"The plant assumes {condition_text(assumption)}, which these values break",
                remedy="choose others, or state the plant without that assumption",
            )
        kept += [x for x in sp.And.make_args(changed) if x.is_Relational and x.free_symbols]
    return tuple(dict.fromkeys(kept))


def _throughout(comparison: sp.Rel, clock: sp.Symbol, given: Given) -> sp.Basic:
    """What the comparison says of the parameters. Where that is not found, only samples can refute it."""
    with suppress(DesignError):
        if clock == t and all(x.is_Relational for x in clauses([comparison])):
            return solved([at_all_times(x, given) for x in clauses([comparison])], given)
    times = (sp.Rational(j, 7 if clock == t else 1) for j in range(_SAMPLES))
    return sp.S(all(holds(comparison, {clock: time}) is not sp.false for time in times))
