"""A time with another name than t, such as a rotor's azimuth. Inside, it is t like any other."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import sympy as sp

from symobs import limits
from symobs.algebra.symbols import Matrix, formulas, t
from symobs.display import brief
from symobs.errors import ModelError, warn
from symobs.reading import operations
from symobs.reading.matrix_operations import Value
from symobs.reading.parser import BoundText

_USUAL_NAMES = ("psi", "ψ", "tau", "τ", "time", "wt", "ωt")


class Unstated(str):
    """The default name of time, which the user has not confirmed."""


UNSTATED_TIME = Unstated("t")


def time_name(time: object) -> str:
    name = time.name if isinstance(time, sp.Symbol) else time
    if isinstance(name, Unstated):
        return name
    word = unicodedata.normalize("NFKC", name).strip() if isinstance(name, str) else ""
    if re.fullmatch(r"[^\W\d_]\w*", word) and word not in ("k", "pi", "π", *operations.FUNCTIONS):
        return word
    raise ModelError(
        f"time is {brief(repr(time))}; give the name of a variable, such as 'psi'. k counts discrete steps."
    )


def in_t(value: object, name: str, found: list[sp.Symbol] | None = None, depth: int = 0) -> object:
    """Any input, with t where it has the time `name`. `found` collects the sympy symbols of that name."""
    if (
        name in ("t", "k")
        or depth > 3
        or (not isinstance(value, sp.MatrixBase) and limits.count(value) > limits.NUMERIC_STATES)
    ):
        return value
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.dtype == object):
        return [in_t(item, name, found, depth + 1) for item in value]
    if isinstance(value, str):
        text = BoundText(value)

        def lookup(word: str, imaginary: bool) -> Value | None:
            if word == "t" and found is not None:
                raise _second_time(name)
            if word == name:
                return t
            return value.lookup(word, imaginary) if isinstance(value, BoundText) else None

        text.lookup = lookup
        return text
    if not isinstance(value, sp.Basic | sp.MatrixBase):
        return value
    clocks = [symbol for symbol in value.free_symbols if symbol.name in (name, "t")]
    if found is not None:
        if any(symbol.name == "t" for symbol in clocks):
            raise _second_time(name)
        found += clocks
    return value.xreplace(dict.fromkeys(clocks, t))


def _second_time(name: str) -> ModelError:
    return ModelError(f"The time is {name}, but the system also holds t; write {name} for it, or rename it.")


def ask_for_time(matrices: Iterable[Matrix]) -> None:
    """Warn of a plant without t in which a symbol looks like the time."""
    whole = formulas(matrices)
    names = {symbol.name for symbol in whole.free_symbols}
    if "t" in names:
        return
    angles = {symbol.name for wave in whole.atoms(sp.sin, sp.cos) for symbol in wave.free_symbols}
    if name := min((name for name in angles if len(names) == 1 or name in _USUAL_NAMES), default=None):
        warn(
            f"The system holds no t, so it is taken as constant, with the parameter {name}. Is {name} the "
            f'time? Then give time="{name}"; if not, time="t" says so.'
        )
