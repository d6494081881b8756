"""`floquet`: the monodromy and its multipliers to many digits. These are estimates; `certify` proves."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, overload

import mpmath
import sympy as sp
from flint import arb

from symobs import limits
from symobs.algebra.balls import enclose, to_mpmath
from symobs.analysis.exact.closed_floquet import ExactFloquet
from symobs.analysis.exact.closed_transition import stated_plant
from symobs.analysis.exact.series import FloquetSeries
from symobs.analysis.floquet import second_opinion
from symobs.analysis.floquet.factors import FloquetFactors
from symobs.analysis.floquet.second_opinion import Number
from symobs.display import brief, number_math, number_text
from symobs.errors import LimitError, ModelError
from symobs.numerics.doubles import Floats
from symobs.precision import (
    bits_for,
    entry_point,
    entry_points,
    mpmath_digits,
    precision,
)
from symobs.proof.kernel.loops import Loop, constant_matrix
from symobs.proof.search.spectra import Multipliers
from symobs.report import Report, remark, table
from symobs.systems.linear import Linear
from symobs.systems.loops import time_of
from symobs.systems.model import require_numbers
from symobs.systems.varying import Varying
from symobs.words import inline

ENGINES = ("flint", "mpmath")


@entry_points
@dataclass(frozen=True, repr=False)
class Floquet:
    """The result of `floquet`. Its numbers are mpmath's, and are estimates.

    Attributes:
        monodromy: The transition matrix over one period, from t = 0.
        multipliers: Its eigenvalues, largest first, each to `digits` digits of its own size.
        exponents: log(multiplier) / period; for a constant system without a period, its eigenvalues.
        period: The period that they refer to.
        digits: The digits that were asked for.

    Example:
        >>> [float(mu) for mu in so.floquet(so.DiscreteSystem(["[2]", "[0.25]"])).multipliers]
        [0.5]
    """

    monodromy: mpmath.matrix
    multipliers: tuple[Number, ...]
    exponents: tuple[Number, ...]
    period: Number
    digits: int
    _loop: Linear = field(compare=False)

    @cached_property
    def _factors(self) -> FloquetFactors:
        return FloquetFactors(self._loop, self.multipliers)

    @property
    def R(self) -> Floats:
        """The constant matrix of Phi(t, 0) = P(t) exp(R t), in doubles. In discrete time, t is the step.

        Returns:
            A, if that is constant. Otherwise log(monodromy) / period, which is complex only if a multiplier
            is negative.

        Raises:
            DesignError: If a multiplier is 0.

        Example:
            >>> so.floquet(so.System("-2 + cos(t)")).R.round(12)
            array([[-2.]])
        """
        return self._factors.R.copy()

    def P(self, times: object) -> Floats:
        """The periodic factor of Phi(t, 0) = P(t) exp(R t), in doubles. P(0) is the identity.

        Args:
            times: A time, or N times.

        Returns:
            An array of the shape (n, n), or (N, n, n). It is complex if `R` is.

        Raises:
            DesignError: If a multiplier is 0.

        Example:
            >>> so.floquet(so.System("-2 + cos(t)")).P(np.pi / 2).round(6)
            array([[2.718282]])
        """
        return self._factors.P(times)

    def _rows(self, digits: int) -> list[tuple[str, str]]:
        pairs = zip(self.multipliers, self.exponents, strict=True)
        # An exponent has the multiplier's digits in absolute terms.
        floor = mpmath.mpf(10) ** -digits / self.period
        return [
            (
                number_text(mu, digits, relative=True),
                number_text(mpmath.chop(p, floor) if mu else p, digits, relative=bool(mu)),
            )
            for mu, p in pairs
        ]

    def _report(self) -> Report:
        title = (
            f"Multipliers over the period {number_text(self.period, 12)}, estimated to {self.digits} digits:"
        )
        with mpmath_digits(self.digits + 10):
            text = "\n".join(f"  {mu}   exponent {p}" for mu, p in self._rows(self.digits))
            rows = [[inline(number_math(x)) for x in row] for row in self._rows(min(20, self.digits))]
        return Report([remark(title), table(["multiplier", "exponent"], rows, text)])

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_latex_(self) -> str:
        return self._report().math()


def printed_rows(found: Floquet) -> list[tuple[str, str]]:
    """Each multiplier and its exponent, as text."""
    with mpmath_digits(found.digits + 10):
        return found._rows(found.digits)


@overload
def floquet(system: object, *, digits: int = 30, engine: str = "flint") -> Floquet: ...
@overload
def floquet(system: object, *, exact: bool = False, series: object = None) -> Any: ...


@entry_point
def floquet(
    system: object, *, digits: int = 30, engine: str = "flint", exact: bool = False, series: object = None
) -> Any:
    """The monodromy of x' = A(t) x or x[k+1] = A_k x[k] over one period, with its multipliers.

    A constant system with no stated period counts as having the period 1, and its exponents are its
    eigenvalues. Of a descriptor plant, the finite part is taken. Resets are factors of the monodromy.

    Args:
        system: A periodic, discrete or constant system. Only `exact` and `series` take parameters.
        digits: The digits of each multiplier, however small it is beside the others.
        engine: "flint" is the quick integrator that `certify` uses. "mpmath" is a slow second opinion that
            shares no numerical code with it.
        exact: Give formulas, for a plant whose `transition` has a closed form.
        series: A small parameter and an order, as in ("q", 4), for the exponents as series. The plant must be
            constant when that parameter is 0.

    Returns:
        The monodromy, the multipliers and the exponents, as estimates. `certify` gives proven radii. With
        `exact` they are sympy's, and so are `R` and `P()`. With `series` there is no monodromy.

    Raises:
        ModelError: If the system has parameters, no period, or a pole.
        DesignError: If no closed form or series is found.
        LimitError: If it is too stiff for its period, or the digits are past the working limit.

    Example:
        >>> found = so.floquet(so.System("-2 + cos(t)"), digits=12, engine="mpmath")
        >>> round(float(found.exponents[0]), 10)
        -2.0
        >>> so.floquet(so.System("-a + cos(t)"), exact=True).multipliers
        (exp(-2*pi*a),)
    """
    digits = limits.checked_digits(digits)
    if engine not in ENGINES:
        raise ModelError(f"engine is {engine!r}; give {' or '.join(map(repr, ENGINES))}.")
    if exact and series is not None:
        raise ModelError("floquet gives formulas or series; leave out exact or series.")
    loop, symbols = stated_plant(system)
    if series is not None:
        return FloquetSeries(loop, series, symbols)
    return ExactFloquet(loop, symbols) if exact else floquet_of(loop, digits, engine)


def floquet_of(plant: Linear, digits: int, engine: str = "flint") -> Floquet:
    """As `floquet`, for an ordinary plant."""
    loop = plant.changed(B=None, C=None, leads=())
    require_numbers(loop, "floquet")
    if not loop.time.discrete and loop.A.holds_clock and (A := constant_matrix(loop.A.matrix)) is not None:
        loop = loop.changed(A=Varying.of(A))
    if not (loop := loop.changed(time=time_of(loop, loop.A))).time.repeats:
        remedy = (
            "use certify, or quality with interval=" if loop.time.discrete else "use certify, or give period="
        )
        raise ModelError(cause="A has no period, so it has no multipliers", remedy=remedy)
    monodromy, multipliers, eigenvalues = (_by_flint if engine == "flint" else _by_mpmath)(loop, digits + 2)
    with mpmath_digits(digits + 10), precision(bits_for(digits + 10)):
        period = loop.period if loop.time.discrete else to_mpmath(enclose(loop.period or sp.S.One))
        exponents = eigenvalues if loop.period is None else [mpmath.log(mu) / period for mu in multipliers]
        return Floquet(monodromy, tuple(multipliers), tuple(exponents), period, digits, loop)


def _by_flint(loop: Linear, digits: int) -> tuple[mpmath.matrix, list[Number], list[Number]]:
    """(monodromy, multipliers, the eigenvalues if the system is constant)."""
    roots = Multipliers(Loop.of(loop))
    spectrum = roots.spectrum(digits)
    discs, eigenvalues = spectrum.multipliers, spectrum.eigenvalues
    is_product = roots.loop.discrete or roots.loop.constant
    # A singular reset leaves multipliers of 0, which have no digits of their own.
    is_narrow = is_product or all(
        r * 10**digits <= (abs(c) if abs(c) > r else bool(loop.resets)) for c, r in discs
    )
    if not is_narrow or not all(c.is_finite() and r.is_finite() for c, r in discs):
        raise LimitError(
            f"The multipliers over the period {brief(loop.period)} lie too far apart for the limit of "
            f"{limits.WORKING_DIGITS} working digits; certify can still judge stability."
        )
    return (
        mpmath.matrix([list(map(to_mpmath, row)) for row in roots.monodromy(loop, digits).tolist()]),
        # A disc that holds 0 at the limit of precision is a multiplier of 0 in irrational data.
        [to_mpmath(c if abs(c) > r else arb(0)) for c, r in discs],
        [to_mpmath(c) for c, _ in eigenvalues],
    )


def _by_mpmath(loop: Linear, digits: int) -> tuple[mpmath.matrix, list[Number], list[Number]]:
    if loop.time.discrete:
        return *second_opinion.product_of(loop.A.steps, digits), []
    if not loop.time.varies:
        return second_opinion.constant(loop.A.matrix, loop.period or sp.S.One, digits)
    return *second_opinion.periodic(loop.A.matrix, loop.period, digits, loop.resets), []
