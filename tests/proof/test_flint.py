"""What the proofs assume of python-flint, as docs/proofs.md lists it."""

import operator

import pytest
import sympy as sp
from flint import acb, acb_mat, arb, arb_mat, arb_series, ctx, fmpq, fmpz_mat

from symobs.algebra.balls import enclose
from symobs.precision import series_length
from symobs.proof.kernel.arithmetic import magnitude
from symobs.proof.search.roots import enclose_roots

LONG = 2**80 + 1


@pytest.fixture(autouse=True)
def few_bits():
    with ctx.workprec(20):
        yield


@pytest.mark.parametrize(
    "compare", [operator.lt, operator.le, operator.gt, operator.ge, operator.eq, operator.ne]
)
@pytest.mark.parametrize("ball", [arb(0, 1), arb.nan(), arb(0, float("inf"))])
def test_a_comparison_in_doubt_is_false(compare, ball):
    assert not compare(ball, 0) and not compare(0, ball)


def test_nan_survives():
    nan, one = arb.nan(), arb(1)
    results = [nan * 0, nan.max(one), one.max(nan), one.union(nan), 1 / nan, nan.nonnegative_part()]
    results += [
        1 / arb(0, 1),
        1 / (1 / arb(0, 1)),
        acb(0) * acb(nan),
        (arb_mat([[nan]]) * arb_mat([[0]]))[0, 0],
    ]
    assert not any(result.is_finite() for result in results)
    assert magnitude(acb(1, nan)) == 10**12


@pytest.mark.parametrize("algorithm", [None, "lu"])
def test_solve_proves_a_matrix_invertible(algorithm):
    doubtful = acb_mat([[1, 2], [2, arb(4.001, 0.01)]])
    assert not doubtful.solve(acb_mat(2, 1), nonstop=True, algorithm=algorithm)[0, 0].is_finite()


def test_exact_numbers_enter_exactly_and_bounds_round_outwards():
    entered = [arb(LONG), arb((LONG, 0)), arb_mat(fmpz_mat([[LONG]]))[0, 0], acb(arb(LONG)).real]
    assert all(ball.fmpq() == LONG for ball in entered)
    assert arb_mat([[0.1]])[0, 0].fmpq() == fmpq(*(0.1).as_integer_ratio())
    assert arb(LONG).lower().fmpq() < LONG < arb(LONG).upper().fmpq()
    assert arb(-LONG).abs_upper().fmpq() > LONG and acb(0, LONG).abs_upper().fmpq() > LONG


def test_a_minus_sign_rounds_but_no_centre_hides_that():
    assert (-arb(LONG)).contains(-LONG)
    ((centre, radius),) = enclose_roots([arb(LONG), arb(1)])
    assert centre.is_exact() and abs(centre.real.fmpq() + LONG) <= radius.fmpq()


@pytest.mark.parametrize(("function", "point"), [(sp.log, -1), (sp.sqrt, -1), (sp.atan, 2j), (sp.asin, 2)])
def test_a_ball_across_a_cut_is_not_finite(function, point):
    z = sp.Symbol("z")
    assert not enclose(function(z), {z: acb(point) + acb(arb(0, 0.01), arb(0, 0.01))}).is_finite()


def test_a_series_knows_its_length():
    with series_length(30):
        series = 1 / arb_series([1, -1])
    assert series.prec == 30 and series[29] == 1 and (series * series).prec == ctx.cap
