"""Which of the definitions in a text is the one that an argument asks for."""

import re
from collections.abc import Sequence
from itertools import pairwise

from symobs.errors import warn
from symobs.reading.matrix_operations import Value, shape_of
from symobs.reading.tokens import Source

_ARGUMENTS = ("A", "B", "C", "D", "E", "H", "K", "L", "Q", "R")

Definitions = Sequence[tuple[str, Value]]


def up_to_result(found: Definitions, source: Source) -> list[tuple[str, Value]]:
    """The definitions of the source, as far as the one that is meant.

    That is the one named like the argument, unless it is only a step on the way to the last.
    """
    names = [name for name, _ in found]
    wanted = next((name for name in (source.place, re.sub(r"_\d+$", "", source.place)) if name in names), "")
    last = names[-1]
    if last == wanted:
        return list(found)
    is_array = [shape_of(value) != (1, 1) for _, value in found]
    idle = _idle_lines(source)
    if not wanted:
        if other := next((names[j] for j in idle if is_array[j] and names[j] != last), None):
            warn(
                f"{source.place} is read as {last}, the last matrix of its text, and {other} is not used; "
                "remove the lines that are not meant."
            )
        return list(found)
    named = max(j for j, name in enumerate(names) if name == wanted)
    may_be_parameter = is_array[-1] and not is_array[named]  # such as an amplitude A, or a length L
    if named in idle:
        is_named = last in _ARGUMENTS or not may_be_parameter
        is_doubtful = not is_named
    else:
        is_named = not may_be_parameter and (bool(idle) or last in _ARGUMENTS)
        is_doubtful = not may_be_parameter
    if is_doubtful:
        taken, other = (wanted, last) if is_named else (last, wanted)
        warn(
            f"The text of {source.place} defines {wanted}, but ends in {last}. It is read as {taken}; add "
            f"the line {wanted} = {taken} to say so, or {wanted} = {other}."
        )
    return list(found[: named + 1] if is_named else found)


def _idle_lines(source: Source) -> list[int]:
    """The definitions that the last does not rest on."""
    lines: list[tuple[str, set[str]]] = []
    for token, following in pairwise(source.tokens):
        if following.kind == "=":
            lines.append((token.text, set()))
        elif token.kind == "name":
            lines[-1][1].add(token.text)
    needed, idle = {lines[-1][0]}, []
    for j, (name, used) in reversed(list(enumerate(lines))):
        if name in needed:
            needed = needed - {name} | used
        else:
            idle.append(j)
    return idle
