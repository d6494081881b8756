"""The terms of a proof: how many digits, what else to prove besides the poles, and for how long to try."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import sympy as sp

from symobs import limits
from symobs.algebra.balls import approximate, sign_of
from symobs.algebra.symbols import unknowns
from symobs.display import brief
from symobs.errors import InputLimitError, ModelError
from symobs.proof.claim import Claim
from symobs.reading.matrices import as_scalar, is_sequence
from symobs.systems.model import all_matrices, steps_of


@dataclass(frozen=True)
class Terms:
    """The arguments of `certify` that are not part of the loop, exact and checked."""

    digits: int
    rtol: sp.Rational
    bound: bool = False
    over: Mapping[sp.Symbol, tuple[sp.Expr, sp.Expr]] | None = None
    rate: sp.Expr = sp.S.Zero
    scale: tuple[sp.Expr, ...] | None = None
    budget: float | None = None
    claimed_bound: tuple[float, float] | None = None  # (M, rate) of a saved certificate


def read_terms(
    claim: Claim,
    digits: object,
    rtol: object,
    *,
    bound: object = False,
    over: object = None,
    rate: object = 0,
    scale: object = None,
    budget: object = None,
) -> Terms:
    tolerance = as_scalar(rtol, "rtol")
    if not (tolerance.is_Rational and tolerance * 10**limits.DIGITS >= 1):
        raise ModelError(f"rtol is {rtol}; give a positive number, no smaller than 1e-{limits.DIGITS}.")
    if not isinstance(bound, bool | np.bool_):
        raise ModelError(f"bound is {brief(bound)}; give True or False, and any rate as rate=.")
    if bound and over is not None:
        raise ModelError(
            "bound and over are both given; a bound is proven for one plant, so give one of them."
        )
    least_rate = _number(rate, "rate")
    if not 0 <= least_rate < 1e100:
        raise ModelError(f"rate is {brief(rate)}; give 0 or a positive number, the rate in exp(-rate t).")
    if least_rate and claim.span[1] is not sp.oo and not bound:
        raise ModelError("Over a finite interval, a rate has a meaning only beside its M; add bound=True.")
    if budget is not None and _number(budget, "budget") <= 0:
        raise ModelError(f"budget is {brief(budget)}; give a positive number of seconds.")
    return Terms(
        digits=limits.checked_digits(digits),
        rtol=tolerance,
        bound=bool(bound),
        over=None if over is None else _box(over, claim),
        rate=least_rate,
        scale=None if scale is None else _scale(scale, claim.plant.states),
        budget=None if budget is None else float(_number(budget, "budget")),
    )


def _number(value: object, name: str) -> sp.Expr:
    number = as_scalar(value, name)
    if not number.is_number or not np.isfinite(approximate(number)):
        raise ModelError(f"{name} is {brief(number)}; give a real number within the range of doubles.")
    return number


def _items(value: object, count: int) -> list[object] | None:
    return list(value) if is_sequence(value) and limits.count(value) == count else None  # type: ignore[call-overload]


def _scale(value: object, states: int) -> tuple[sp.Expr, ...]:
    sizes = tuple(_number(size, "scale") for size in _items(value, states) or ())
    if not sizes or not all(1e-100 < size < 1e100 for size in sizes):
        raise ModelError(f"scale is {brief(value)}; give a positive size for each of the {states} states.")
    return sizes


def _box(over: object, claim: Claim) -> dict[sp.Symbol, tuple[sp.Expr, sp.Expr]]:
    if not isinstance(over, Mapping) or not over:
        raise ModelError(f"over is {brief(over)}; give ranges of parameters, as in {{'k': (0.9, 1.1)}}.")
    if len(over) > limits.BOX_PARAMETERS:
        raise InputLimitError(f"over has {len(over)} parameters, past the limit of {limits.BOX_PARAMETERS}.")
    gain = steps_of(claim.gain) if claim.name else ()
    known = unknowns([*all_matrices(claim.plant), *gain, sp.S(claim.plant.period or 1)])
    box = {}
    for key, value in over.items():
        name = sp.Symbol(str(key))
        if name not in known:
            raise ModelError(
                f"{name} is not a parameter of the loop, which has {', '.join(map(str, known)) or 'none'}; "
                "leave it without a value in the plant, and give the gain to certify, as in "
                "certify(plant, L=design.gain, over=...)."
            )
        ends = _items(value, 2)
        if ends is not None:
            box[name] = _number(ends[0], f"The least {name}"), _number(ends[1], f"The largest {name}")
        if ends is None or sign_of(box[name][1] - box[name][0]) not in (0, 1):
            raise ModelError(f"The range of {name} is {brief(value)}; give (low, high), the lower one first.")
    return box
