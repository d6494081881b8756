"""Readings that change what the user typed. Each is a warning, and stays with what was read."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from types import MappingProxyType

import sympy as sp

from symobs.errors import warn


class Reading(str):
    """A note that says how the plant or the gain differs from what was typed."""

    frequencies: Mapping[sp.Expr, sp.Expr] = MappingProxyType({})  # from those typed to those read


_made: ContextVar[list[Reading] | None] = ContextVar("readings", default=None)


@contextmanager
def recording() -> Iterator[list[Reading]]:
    """A list that collects the readings announced inside the block."""
    made: list[Reading] = []
    token = _made.set(made)
    try:
        yield made
    finally:
        _made.reset(token)


def announce(text: str, remedy: str, frequencies: Mapping[sp.Expr, sp.Expr] | None = None) -> None:
    """Warn of a reading, and record it. One that is recorded already is not repeated."""
    reading, made = Reading(text), _made.get()
    reading.frequencies = dict(frequencies or {})
    if made is None or reading not in made:
        warn(f"{text} {remedy}")
        if made is not None:
            made.append(reading)


def readings_among(notes: Iterable[str]) -> tuple[Reading, ...]:
    return tuple(note for note in notes if isinstance(note, Reading))
