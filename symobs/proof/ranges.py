"""Read `over`: the ranges of parameters, of signals, and of the derivatives of signals."""

import re
from collections.abc import Iterable, Mapping

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from symobs import limits
from symobs.algebra.balls import approximate, sign_of
from symobs.algebra.symbols import formulas, k, t
from symobs.display import brief, number_text
from symobs.errors import InputLimitError, ModelError
from symobs.proof.extensions.signals.region import Domain, Ranges, key_text
from symobs.reading.matrices import as_scalar, is_sequence

_SIGNAL = r"(?P<name>[^\s(),']+)(?P<primes>'*)(?:\([^\W\d]\w*\))?(?P<later>'*)"
_KEYS = (re.compile(rf"diff\({_SIGNAL}(?:,[^\W\d]\w*)?(?:,(?P<order>[1-9]))?\)"), re.compile(_SIGNAL))


def read_over(over: object, matrices: Iterable[sp.Basic], *, discrete: bool) -> Domain:
    """The ranges that a user gave, checked against the parameters and the signals in the matrices."""
    if not isinstance(over, Mapping) or not over:
        raise ModelError(f"over is {brief(over)}; give ranges of parameters, as in {{'k': (0.9, 1.1)}}.")
    if len(over) > limits.BOX_PARAMETERS:
        raise InputLimitError(f"over has {len(over)} parameters, past the limit of {limits.BOX_PARAMETERS}.")
    known = named_quantities(matrices, clock := k if discrete else t)
    ranges: dict[sp.Expr, tuple[sp.Expr, sp.Expr]] = {}
    for given, value in over.items():
        key = quantity_named(given, known, clock)
        if key in ranges:
            raise ModelError(f"over names {key_text(key)} twice; give it one range.")
        ranges[key] = _ends(value, key_text(key))
    for key, (low, high) in ranges.items():
        if isinstance(key, sp.Derivative) and sign_of(low) == sign_of(high) != 0 and _before(key) in ranges:
            raise ModelError(
                f"{key_text(key)} is never 0, so {key_text(_before(key))} cannot stay in its range; let the "
                "range of the rate hold 0, or give an angle no range of its own."
            )
    return Domain(ranges, discrete)


def named_quantities(matrices: Iterable[sp.Basic], clock: sp.Symbol) -> dict[str, sp.Expr]:
    """The parameters and signals in the matrices, by name."""
    whole = formulas(matrices)
    parameters = {x.name: x for x in whole.free_symbols - {t, clock}}
    return parameters | {x.name: x.func(clock) for x in whole.atoms(AppliedUndef)}


def quantity_named(given: object, known: Mapping[str, sp.Expr], clock: sp.Symbol) -> sp.Expr:
    """The parameter, signal or derivative that a key stands for. `known` holds the first two by name."""
    name, order = str(given), 0
    if isinstance(given, sp.Derivative) and isinstance(given.expr, AppliedUndef):
        name, order = given.expr.name, int(given.derivative_count)
    elif name not in known:
        is_derivative, plain = (pattern.fullmatch(name.replace(" ", "")) for pattern in _KEYS)
        if match := is_derivative or plain:
            name, order = match["name"], len(match["primes"] + match["later"])
            order += int(match["order"] or 1) if is_derivative else 0
    if name not in known:
        raise ModelError(
            f"{brief(name)} is not a parameter of the loop, which has "
            f"{', '.join(map(str, sorted(known.values(), key=str))) or 'none'}; leave it without a value in "
            "the plant, and give the gain to certify, as in certify(plant, L=design.gain, over=...)."
        )
    if known[name].is_Symbol and name != str(given):
        raise ModelError(f"over names {given}, but {name} is a constant; write {name}({clock}) in the plant.")
    if order > 1 and clock == k:
        raise ModelError(f"over names {given}; in discrete time, only diff({name}(k)) may have a range.")
    return sp.Derivative(known[name], (clock, order)) if order else known[name]


def _before(derivative: sp.Derivative) -> sp.Expr:
    order = derivative.derivative_count - 1
    return sp.Derivative(derivative.expr, (derivative.variables[0], order)) if order else derivative.expr


def real_number(value: object, name: str) -> sp.Expr:
    number = as_scalar(value, name)
    if not number.is_number or not np.isfinite(approximate(number)):
        raise ModelError(f"{name} is {brief(number)}; give a real number within the range of doubles.")
    return number


def items_of(value: object, count: int) -> list[object] | None:
    """The items of a sequence of that length; None for anything else."""
    return list(value) if is_sequence(value) and limits.count(value) == count else None  # type: ignore[call-overload]


def _ends(value: object, name: str) -> tuple[sp.Expr, sp.Expr]:
    if (ends := items_of(value, 2)) is not None:
        low, high = real_number(ends[0], f"The least {name}"), real_number(ends[1], f"The largest {name}")
        if sign_of(high - low) in (0, 1):
            return low, high
    raise ModelError(f"The range of {name} is {brief(value)}; give (low, high), the lower one first.")


def ranges_text(ranges: Ranges) -> str:
    return ", ".join(
        f"{key_text(key)} from {number_text(low.evalf(20), 15)} to {number_text(high.evalf(20), 15)}"
        for key, (low, high) in ranges.items()
    )


def point_text(point: Mapping[sp.Expr, sp.Expr]) -> str:
    return ", ".join(f"{key_text(name)} = {number_text(x.evalf(20), 17)}" for name, x in point.items())
