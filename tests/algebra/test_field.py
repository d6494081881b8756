import numpy as np
import pytest
import sympy as sp
from flint import arb, ctx

import symobs as so
from symobs.algebra import linear
from symobs.algebra.balls import enclose, rational, to_mpmath
from symobs.algebra.field import FunctionField
from symobs.algebra.ranks import pseudo_inverse, rank_drops
from symobs.algebra.tidy import tidy
from symobs.algebra.zeros import FUTURE, real_zeros
from tests.judges import assert_same, exactly, t

a = sp.Symbol("a")
ATOMS = [sp.sin(t), sp.cos(2 * t), sp.sin(t / 2 + 1), sp.exp(-t), t, a, sp.sqrt(2), sp.cos(a * t), sp.atan(t)]


def random_expression(random, depth=3):
    if not depth:
        return ATOMS[random.integers(len(ATOMS))] + int(random.integers(-2, 3))
    x, y = random_expression(random, depth - 1), random_expression(random, depth - 1)
    return [x + y, x * y, x - 2 * y, x / (3 + y**2) if depth == 1 else x + y / 3][random.integers(4)]


def fraction(expression):
    return FunctionField(expression)(expression)


@pytest.mark.parametrize("seed", range(15))
def test_value_and_derivative_survive_the_round_trip(seed):
    expression = random_expression(np.random.default_rng(seed), 2)
    found = fraction(expression)
    assert_same([tidy(found), tidy(found.diff())], [expression, expression.diff(t)])


@pytest.mark.parametrize("seed", range(15))
def test_a_wide_ball_holds_the_value_at_each_of_its_points(seed):
    expression = random_expression(np.random.default_rng(seed)).subs(a, sp.Rational(3, 7))
    with ctx.workprec(64):
        ball = enclose(expression, {t: arb(rational(sp.Rational(5, 4)), 0.125)})
    for point in (sp.Rational(9, 8), sp.Rational(6, 5), sp.Rational(11, 8)):
        assert abs(exactly(expression.subs(t, point), 40) - to_mpmath(ball)) <= to_mpmath(ball.rad())


@pytest.mark.parametrize(
    ("expression", "short"),
    [
        (sp.sin(t) ** 2 + sp.cos(t) ** 2, 1),
        (2 * sp.sin(t) * sp.cos(t), sp.sin(2 * t)),
        ((1 - sp.cos(t) ** 2) / sp.sin(t), sp.sin(t)),
        (sp.cosh(t) ** 2 - sp.sinh(t) ** 2, 1),
        (1 / (4 + 4 * sp.sin(t) + sp.sin(t) ** 2), (2 + sp.sin(t)) ** -2),
    ],
)
def test_results_are_short(expression, short):
    assert tidy(fraction(expression)) == short


@pytest.mark.parametrize(
    ("expression", "times"),
    [
        (sp.cos(t) - 1, [0]),
        (sp.cos(t) + 1, [sp.pi]),
        (sp.sin(t) - sp.cos(t), [sp.pi / 4, 5 * sp.pi / 4]),
        (sp.cos(t) + 1 + sp.Rational(1, 10**40), []),
        ((t - 3) ** 2, [3]),
        (sp.exp(t) - 2, [sp.log(2)]),
        (2 + sp.sin(t) + sp.exp(-t), []),
    ],
)
def test_zeros_are_exact(expression, times):
    zeros = real_zeros(fraction(expression)).within(2 * sp.pi, FUTURE)
    assert list(zeros.times) == times
    assert not zeros.open_factors


def test_rank_drops_only_where_every_minor_vanishes():
    for entries, times in (([sp.cos(t), sp.sin(t)], ()), ([sp.sin(t), 1 - sp.cos(t)], (0,))):
        matrix = FunctionField(entries).matrix(sp.Matrix(entries))
        assert rank_drops(matrix, FUTURE).within(2 * sp.pi, FUTURE).times == times


def test_pseudo_inverse_obeys_penrose():
    given = sp.Matrix([sp.cos(t), sp.sin(t), 1]) * sp.Matrix([[1, t]])
    M = FunctionField(given).matrix(given)
    P = pseudo_inverse(M)
    assert all(map(linear.is_zero, (M @ P @ M - M, P @ M @ P - P, M @ P - (M @ P).T, P @ M - (P @ M).T)))


def test_a_hidden_zero_is_not_called_nonzero_by_a_distant_sample():
    a = sp.Symbol("a")
    hidden_zero = sp.log((a + 9) ** 2) / 2 - sp.log(-a - 9)
    with pytest.raises(so.DesignError, match="Cannot decide"):
        FunctionField(hidden_zero)(hidden_zero).is_zero()
    assert not FunctionField(hidden_zero)(hidden_zero + 1).is_zero()
