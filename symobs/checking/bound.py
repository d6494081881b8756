"""The proven distance from a polynomial to the true transition matrix of one step.

docs/certificate.md holds the proof, with the same letters.
"""

from dataclasses import dataclass
from math import isqrt

from flint import arb, arb_poly, arb_series, fmpz_poly

from symobs.checking.local import LocalEquation
from symobs.checking.precision import series_length
from symobs.checking.taylor import Coefficients


def _supremum(polynomial: arb_poly) -> arb:
    """A bound on [0, 1]."""
    return sum(map(abs, polynomial.coeffs()), arb(0)).upper()


def _norm(sizes: list[arb]) -> arb:
    """The largest row sum of a square matrix of sizes."""
    n = isqrt(len(sizes))
    rows = (sum(sizes[i * n : (i + 1) * n], arb(0)).upper() for i in range(n))
    total = arb(0)
    for row in rows:
        total = total.max(row)  # unlike Python's max, this keeps a NaN
    return total


@dataclass(frozen=True)
class Sensitivity:
    """Bounds on [0, 1]: S on the norm of Y, `reciprocal` on 1/|d|, and `gain` = (S + 1)^n exp(tau)."""

    S: arb
    reciprocal: arb
    tau: arb
    gain: arb
    trace_integral: arb  # an estimate, which no proof uses


def sensitivity(equation: LocalEquation, Y: Coefficients, scale: int) -> Sensitivity | None:
    """None if d is not shown to stay away from 0."""
    n = isqrt(len(equation.N))
    with series_length(len(Y) + 20):
        e = arb_poly([c.mid() for c in (1 / arb_series(equation.d.coeffs())).coeffs()])
    eta = _supremum(1 - e * equation.d)
    if not eta < 0.5:
        return None
    trace = sum(equation.N[:: n + 1], arb_poly([])) * e
    tau = (_supremum(trace) / (1 - eta) + n * equation.tail).upper()
    S = _norm([arb(sum(map(abs, entry))) for entry in zip(*Y, strict=True)]) / arb(2) ** scale
    return Sensitivity(S, _supremum(e) / (1 - eta), tau, (S + 1) ** n * tau.exp(), trace.integral()(1))


def error_bound(equation: LocalEquation, Y: Coefficients, scale: int, bounds: Sensitivity) -> arb:
    """gain * rho. If it is below 1, it bounds the norm of the error of Y on the whole step."""
    n = isqrt(len(equation.N))
    assert Y[0] == [int(i % (n + 1) == 0) << scale for i in range(n * n)]
    entries = [arb_poly(fmpz_poly(list(entry))) for entry in zip(*Y, strict=True)]
    residuals = []
    for i in range(n):
        for j in range(n):
            residual = equation.d * entries[i * n + j].derivative()
            for m in range(n):
                residual -= equation.N[i * n + m] * entries[m * n + j]
            residuals.append(_supremum(residual))
    rho = _norm(residuals) / arb(2) ** scale * bounds.reciprocal + n * equation.tail * bounds.S
    return (bounds.gain * rho).upper()
