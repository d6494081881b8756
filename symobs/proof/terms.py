"""The terms of a proof: how many digits, what else to prove besides the poles, and for how long to try."""

from dataclasses import dataclass

import numpy as np
import sympy as sp

from symobs import limits
from symobs.display import brief
from symobs.errors import ModelError
from symobs.proof.claim import Claim
from symobs.proof.coded import as_dtype
from symobs.proof.extensions.signals.region import Ranges
from symobs.proof.ranges import items_of, read_over, real_number
from symobs.reading.matrices import as_scalar
from symobs.reading.repetition import require_period_over


@dataclass(frozen=True)
class Terms:
    """The arguments of `certify` that are not part of the loop, exact and checked."""

    digits: int
    rtol: sp.Rational
    bound: bool = False
    over: Ranges | None = None
    rate: sp.Expr = sp.S.Zero
    scale: tuple[sp.Expr, ...] | None = None
    budget: float | None = None
    claimed_bound: tuple[float, float] | None = None  # (M, rate) of a saved certificate
    kernel_only: bool = False
    dtype: str = "double"  # of the code that `rounding` speaks of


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
    dtype: object = "double",
) -> Terms:
    tolerance = as_scalar(rtol, "rtol")
    if not (tolerance.is_Rational and tolerance * 10**limits.DIGITS >= 1):
        raise ModelError(f"rtol is {rtol}; give a positive number, no smaller than 1e-{limits.DIGITS}.")
    if not isinstance(bound, bool | np.bool_):
        raise ModelError(f"bound is {brief(bound)}; give True or False, and any rate as rate=.")
    least_rate = real_number(rate, "rate")
    if not 0 <= least_rate < 1e100:
        raise ModelError(f"rate is {brief(rate)}; give 0 or a positive number, the rate in exp(-rate t).")
    if least_rate and claim.span[1] is not sp.oo and not bound:
        raise ModelError("Over a finite interval, a rate has a meaning only beside its M; add bound=True.")
    return Terms(
        digits=limits.checked_digits(digits),
        rtol=tolerance,
        bound=bool(bound),
        over=None if over is None else _ranges(over, claim),
        rate=least_rate,
        scale=None if scale is None else _scale(scale, claim.plant.states),
        budget=read_budget(budget),
        dtype=as_dtype(dtype),
    )


def read_budget(budget: object) -> float | None:
    if budget is not None and real_number(budget, "budget") <= 0:
        raise ModelError(f"budget is {brief(budget)}; give a positive number of seconds.")
    return None if budget is None else float(real_number(budget, "budget"))


def _ranges(over: object, claim: Claim) -> Ranges:
    held = [*claim.plant.formulas, *claim.gain_sources, sp.S(claim.plant.period or 1)]
    if claim.origin and claim.origin.source:  # its reduction may have lost a name
        held += claim.origin.source.formulas
    ranges = read_over(over, held, discrete=claim.plant.time.discrete).ranges
    typed = (claim.origin and claim.origin.source) or claim.plant
    require_period_over(typed.waiting_switches, sp.S(typed.period or 1), ranges)
    return ranges


def _scale(value: object, states: int) -> tuple[sp.Expr, ...]:
    sizes = tuple(real_number(size, "scale") for size in items_of(value, states) or ())
    if not sizes or not all(1e-100 < size < 1e100 for size in sizes):
        raise ModelError(f"scale is {brief(value)}; give a positive size for each of the {states} states.")
    return sizes
