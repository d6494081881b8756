"""The poles of a gain that was not designed for any."""

import mpmath
import numpy as np
import sympy as sp

from symobs import limits
from symobs.algebra.balls import approximate, enclose, float_of, to_mpmath
from symobs.design.methods.method import Task
from symobs.numerics.steps import Steps
from symobs.precision import bits_for, mpmath_digits, precision
from symobs.proof.by_enclosure import certify_numbers
from symobs.proof.certificate import Certificate
from symobs.proof.decay_claims import repeated
from symobs.reading.poles import Poles
from symobs.systems.varying import Varying

_DIGITS = 15
_SPARE_DIGITS = 3
_ESTIMATED_DIGITS = 8


def _digits_lost(certificate: Certificate) -> int:
    """The digits that a multiplier near the unit circle spends before the first of its rate."""
    with mpmath_digits(limits.DIGITS):
        discs = () if certificate.eigenvalues else certificate.multipliers
        gaps = [gap for disc in discs if (gap := abs(abs(disc.center) - 1)) > disc.radius]
        return int(-mpmath.log10(min([1, *gaps])))


def loop_poles(task: Task, gain: Varying) -> tuple[Poles, bool | None]:
    """(the poles as decimals, from their enclosures; whether the loop is proven stable)."""
    loop = repeated(task.loop(gain), task.span)
    certificate = certify_numbers(loop, None, _DIGITS, sp.S.One)
    known = _DIGITS
    if (lost := _digits_lost(certificate)) > _SPARE_DIGITS:
        known += lost
        certificate = certify_numbers(loop, None, known, sp.S.One)
    poles = []
    with mpmath_digits(2 * known), precision(bits_for(2 * known)):
        for disc in certificate.eigenvalues or certificate.multipliers:
            value = disc.center if abs(disc.center) > disc.radius else mpmath.mpf(0)
            if value.imag < 0:
                continue
            if task.is_discrete or certificate.eigenvalues:
                pole = float_of(value, known)
            elif not value:  # of a singular reset
                pole = -sp.oo
            else:
                exponent = mpmath.log(value if value.imag else abs(value)) / to_mpmath(enclose(loop.period))
                if abs(abs(value) - 1) <= disc.radius:  # its real part would be noise
                    exponent -= exponent.real
                digits = _DIGITS + int(mpmath.log10(1 + abs(approximate(loop.period) * exponent)))
                pole = float_of(exponent, digits) + (
                    sp.I * sp.pi / loop.period if not value.imag and value < 0 else 0
                )
            poles += [pole, pole.conjugate()] if value.imag else [pole]
    return tuple(poles), certificate.stable


def estimated_poles(task: Task, loop: Steps) -> Poles:
    """The poles of a periodic loop in the same form, from doubles, and the slowest first."""
    poles = []
    for exponent in np.sort_complex(loop.exponents)[::-1]:
        angle = exponent.imag * loop.length
        is_negative = abs(angle) > np.pi - 1e-14
        if angle < 0 and not is_negative:
            continue
        value = mpmath.mpc(exponent.real, 0 if is_negative else exponent.imag)
        if task.is_discrete:
            pole = float_of(mpmath.exp(value * loop.length) * (-1) ** int(is_negative), _ESTIMATED_DIGITS)
        else:
            pole = float_of(value, _ESTIMATED_DIGITS) + (sp.I * sp.pi / task.period if is_negative else 0)
        poles += [pole, pole.conjugate()] if value.imag else [pole]
    return tuple(poles)
