"""The span of time that a design or a proof covers."""

import sympy as sp

from symobs import limits
from symobs.algebra.balls import sign_of
from symobs.algebra.zeros import Span
from symobs.display import brief
from symobs.errors import ModelError
from symobs.reading.matrices import as_scalar, is_sequence


def as_span(interval: object) -> Span:
    bounds = list(interval) if is_sequence(interval) and limits.count(interval) == 2 else []  # type: ignore[call-overload]
    if len(bounds) != 2:
        raise ModelError(f"interval is {brief(interval)}; give its start and its end, as in (0, 1.5).")
    is_endless = bounds[1] is None or str(bounds[1]).lower() in ("inf", "oo", "infinity")
    start = as_scalar(bounds[0], "The start of interval")
    end = sp.oo if is_endless else as_scalar(bounds[1], "The end of interval")
    is_real = all(bound.is_number and not bound.has(sp.I) for bound in (start, end))
    if not is_real or sign_of(end - start if end.is_finite else end) != 1:
        raise ModelError(f"interval is {brief(interval)}; give two real numbers, the second one the larger.")
    return start, end
