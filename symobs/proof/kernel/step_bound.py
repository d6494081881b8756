"""The proven distance from a polynomial to the true transition matrix of one step.

docs/certificate.md holds the proof, with the same letters.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from itertools import product

from flint import arb, arb_poly, arb_series, fmpz_poly

from symobs import progress
from symobs.precision import series_length
from symobs.proof.kernel.local_equations import LocalEquation
from symobs.proof.search.taylor import Coefficients


def _supremum(polynomial: arb_poly) -> arb:
    """A bound on [0, 1]."""
    return sum(map(abs, polynomial.coeffs()), arb(0)).upper()


def _largest(sizes: Iterable[arb]) -> arb:
    return reduce(arb.max, (size.upper() for size in sizes))  # unlike Python's max, this keeps a NaN


@dataclass(frozen=True)
class Sensitivity:
    """Bounds on [0, 1]: S on the norm of Y, `reciprocals` on each 1/|d_i|; `kappa` = n (S + 1)^n exp(tau)."""

    S: arb
    reciprocals: list[arb]
    tau: arb
    kappa: arb


def sensitivity(equation: LocalEquation, Y: Coefficients, scale: int) -> Sensitivity | None:
    """None if some d_i is not shown to stay away from 0."""
    n = len(equation.d)
    reciprocals = {}
    tau = n * equation.tail
    for key, d in {id(d): d for d in equation.d}.items():
        with series_length(len(Y) + 20):
            e = arb_poly([c.mid() for c in (1 / arb_series(d.coeffs())).coeffs()])
        eta = _supremum(1 - e * d)
        if not eta < 0.5:
            return None
        trace = sum((equation.N[i * (n + 1)] for i in range(n) if equation.d[i] is d), arb_poly([])) * e
        reciprocals[key] = _supremum(e) / (1 - eta)
        tau = (tau + _supremum(trace) / (1 - eta)).upper()
    sizes = [sum(map(abs, entry)) for entry in zip(*Y, strict=True)]
    S = _largest(arb(sum(sizes[i * n : (i + 1) * n])) for i in range(n)) / arb(2) ** scale
    return Sensitivity(S, [reciprocals[id(d)] for d in equation.d], tau, n * (S + 1) ** n * tau.exp())


def error_bound(equation: LocalEquation, Y: Coefficients, scale: int, bounds: Sensitivity) -> arb:
    """kappa * rho. If it is below 1, it bounds the norm of the error of Y on the whole step."""
    n = len(equation.d)
    assert Y[0] == [int(i % (n + 1) == 0) << scale for i in range(n * n)]
    entries = [arb_poly(fmpz_poly(list(entry))) for entry in zip(*Y, strict=True)]
    rows = [arb(0)] * n
    for i, j in product(range(n), repeat=2):
        progress.checkpoint()
        residual = equation.d[i] * entries[i * n + j].derivative()
        for m in range(n):
            residual -= equation.N[i * n + m] * entries[m * n + j]
        rows[i] += _supremum(residual) * bounds.reciprocals[i]
    rho = _largest(rows) / arb(2) ** scale + n * equation.tail * bounds.S
    return (bounds.kappa * rho).upper()
