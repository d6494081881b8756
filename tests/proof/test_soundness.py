"""An enclosure holds the truth however coarse the computation is."""

import numpy as np
import pytest
import sympy as sp
from flint import acb, acb_poly, arb, ctx

import symobs as so
from symobs.algebra.balls import to_mpmath
from symobs.algebra.pieces import Piece
from symobs.proof.kernel.local_equations import AnalyticSource
from symobs.proof.kernel.local_forms import source_of
from symobs.proof.kernel.steps import TaylorGuess, error_bound, sensitivity
from symobs.proof.search.roots import enclose_roots
from symobs.proof.search.taylor import taylor_guess
from tests.judges import assert_encloses, exactly, t
from tests.plants import periodic_coordinates


def known_flow(seed):
    """(A, its fundamental matrix, the exponents), with poles near the real axis or with exponentials."""
    random = np.random.default_rng(seed)
    n = 2 + seed % 2
    rates = [sp.Rational(int(value), 4) for value in random.integers(-8, 3, n)]
    P, inverse = periodic_coordinates(random, n)
    scale = sp.diag([sp.S.One, sp.Rational(21, 20) + sp.cos(t), sp.exp(sp.sin(t))][seed % 3], *[1] * (n - 1))
    P, inverse = P * scale, scale.inv() * inverse
    A = (P.diff(t) + P * sp.diag(*rates)) * inverse
    return sp.ImmutableMatrix(A), P * sp.diag(*(sp.exp(rate * t) for rate in rates)), rates


@pytest.mark.parametrize("seed", range(12))
def test_enclosures_hold_the_truth_at_any_digits(seed):
    A, _, rates = known_flow(seed)
    digits = (1, 3, 8, 25)[seed % 4]
    certificate = so.certify(so.System(A, period=2 * sp.pi), digits=digits)
    assert_encloses(certificate, [sp.exp(2 * sp.pi * rate) for rate in rates], digits)


def step_error(guess, flow, start, width):
    n, (Y, scale) = flow.rows, guess
    truth = (flow.subs(t, start + width).evalf(60) * flow.subs(t, start).evalf(60).inv()).applyfunc(
        lambda x: sp.N(x, 50)
    )
    found = sp.Matrix(n, n, [sp.Rational(int(sum(entry)), 2**scale) for entry in zip(*Y, strict=True)])
    return exactly((truth - found).norm(sp.oo), 40)


@pytest.mark.parametrize("seed", range(9))
def test_the_bound_covers_a_series_that_is_cut_short(seed):
    A, flow, _ = known_flow(seed)
    start, width, scale = sp.Rational(seed, 3), sp.Rational(1, 64), 120
    with ctx.workprec(scale + 10):
        equation = source_of(Piece(sp.S.Zero, 2 * sp.pi, A)).equation(start, arb(1) / 64)
        whole = taylor_guess(equation, scale, 400)
        for terms in (4, 6, 10):
            Y = TaylorGuess(whole.terms[:terms], scale)
            bound = to_mpmath(error_bound(equation, Y, sensitivity(equation, Y)))
            assert bound / 1e5 < step_error(Y, flow, start, width) <= bound < 1


@pytest.mark.parametrize("terms", [2, 3, 5])
def test_the_bound_covers_coefficients_that_are_cut_short(terms):
    with ctx.workprec(130):  # on the disc of radius 1/2, |width A| is below 1/4
        equation = AnalyticSource([sp.exp(t)]).truncated(arb(0), arb(1) / 8, terms, arb(1) / 4, 4)
        Y = taylor_guess(equation, 120, 400)
        bound = to_mpmath(error_bound(equation, Y, sensitivity(equation, Y)))
    assert 1e-9 < step_error(Y, sp.Matrix([sp.exp(sp.exp(t))]), 0, sp.Rational(1, 8)) <= bound


@pytest.mark.parametrize("terms", [1, 2, 3, 4, 7])
def test_the_bound_covers_a_fourier_series_that_is_cut_short(terms):
    exponent = t + sum(sp.sin(m * t / 2) / m**3 - sp.cos(m * t / 2) / 2**m for m in range(1, 20))
    source = source_of(Piece(sp.S.Zero, 4 * sp.pi, sp.ImmutableMatrix([exponent.diff(t)])))
    with ctx.workprec(130):
        assert source.equation(sp.S.One, arb(1) / 16).tail < 2.0**-130
        equation = source.truncated(sp.S.One, arb(1) / 16, terms)
        Y = taylor_guess(equation, 120, 400)
        bound = to_mpmath(error_bound(equation, Y, sensitivity(equation, Y)))
    assert bound / 1e5 < step_error(Y, sp.Matrix([sp.exp(exponent)]), 1, sp.Rational(1, 16)) <= bound


@pytest.mark.parametrize("seed", range(20))
def test_discs_hold_repeated_and_scattered_roots(seed):
    random = np.random.default_rng(seed)
    with ctx.workprec(1000):
        roots = [acb(int(x)) * arb(2) ** int(-40 * random.integers(3)) for x in random.integers(1, 4, 4)]
        roots += [acb(1, 2), acb(1, -2)] * int(random.integers(3))
        coefficients = [c.real for c in acb_poly.from_roots(roots).coeffs()]
    with ctx.workprec(int(random.choice([20, 53, 200]))):
        discs = enclose_roots([c * (1 + arb(0, 2.0**-ctx.prec)) for c in coefficients[:-1]] + [arb(1)])
    with ctx.workprec(1000):
        for centre, radius in discs:
            assert sum(abs(root - centre) <= radius for root in roots) >= discs.count((centre, radius))
        assert all(any(abs(root - centre) <= radius for centre, radius in discs) for root in roots)
