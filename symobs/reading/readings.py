"""Readings that change what the user typed. Each is a warning, and stays with what was read."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

import sympy as sp

from symobs.errors import warn


class Reading(str):
    """A note that says how the plant or the gain differs from what was typed."""


class Record(list[Reading]):
    """The readings of one plant or gain. `frequencies` leads from those typed to those read."""

    def __init__(self, frequencies: Mapping[sp.Expr, sp.Expr] | None = None) -> None:
        self.frequencies = dict(frequencies or {})


_record: ContextVar[Record | None] = ContextVar("readings", default=None)


@contextmanager
def recording(frequencies: Mapping[sp.Expr, sp.Expr] | None = None) -> Iterator[Record]:
    """Collect the readings announced inside the block, after the `frequencies` that were read before."""
    record, outer = Record(frequencies), _record.get()
    token = _record.set(record)
    try:
        yield record
    finally:
        _record.reset(token)
    if outer is not None:
        outer.extend(reading for reading in record if reading not in outer)


def frequencies_read() -> dict[sp.Expr, sp.Expr]:
    """The open record's map from typed frequencies to those read, which a reader may add to."""
    record = _record.get()
    return {} if record is None else record.frequencies


def announce(text: str, remedy: str) -> None:
    """Warn of a reading, and record it. One that is recorded already is not repeated."""
    reading, record = Reading(text), _record.get()
    if record is None or reading not in record:
        warn(f"{text} {remedy}")
        if record is not None:
            record.append(reading)


def readings_among(notes: Iterable[str]) -> tuple[Reading, ...]:
    return tuple(note for note in notes if isinstance(note, Reading))
