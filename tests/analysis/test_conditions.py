"""Conditions solved for the parameters."""

from itertools import product

import numpy as np
import pytest
import sympy as sp

import symobs as so
from symobs.algebra.inequalities import holds, signs
from symobs.algebra.lasting import at_all_times
from symobs.reading.matrices import as_scalar

S, DS = so.System, so.DiscreteSystem
a, b, c, e, k, t = sp.symbols("a b c e k t")
MARKUS_YAMABE = "[-1 + a*cos(t)^2, 1 - a*sin(t)*cos(t); -1 - a*sin(t)*cos(t), -1 + a*sin(t)^2]"


def grid(names, values):
    return (
        dict(zip(names, map(sp.Rational, point), strict=True)) for point in product(values, repeat=len(names))
    )


def test_the_known_regions():
    assert so.stable_for(S(MARKUS_YAMABE)) == (a < 1)
    assert so.stable_for(S("[0 1; -k -c]")) == (k > 0) & (c > 0)
    assert so.stable_for(S("[0 1; -k 0]")) is sp.false
    assert so.stable_for(DS(["a", "2"])) == (abs(a) < sp.S.Half)
    assert so.stable_for(S("piecewise(a, t < 1, b)", period=2)) == (a + b < 0)
    assert so.stable_for(S(sp.Matrix([[0, 1], [-sp.Symbol("k", positive=True), -c]]))) == (c > 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "plant",
    [
        S("[0 1 0; 0 0 1; -a, -b, -2]"),
        S("[0 1 0 0; 0 0 1 0; 0 0 0 1; -a/4, -1, -b, -1]"),
        S("[0 1; -a/b, -1/b]"),
        S("[-1 + sin(t), 0; 1 - cos(t), a*b - 1]"),
        S("[0 1; -piecewise(a, t < 1, b), -0.1]", period=2),
        S("[0 1; -a, -1]", period=1, resets=[(1, "[1 0; 0 b]")]),
        DS("[0 1; -b/2, -a]"),
        DS("[0 1 0; 0 0 1; -a/4, -b/4, -1/2]"),
        DS(["[1 1; 0 a]/2", "[1 0; b 2]"]),
    ],
)
def test_a_region_agrees_with_the_multipliers(plant):
    region, seen = so.stable_for(plant), set()
    for point in grid([a, b], ["-1.3", "0.37", "2.9"]):
        monodromy = so.transition(plant.subs(point), [0, float(plant.period or 1)])[1]
        is_stable = np.abs(np.linalg.eigvals(monodromy)).max() < 1
        values = {
            x: x.func((x.lhs - x.rhs).subs(point).evalf(30, chop=True), 0) for x in region.atoms(sp.Rel)
        }
        assert bool(region.xreplace(values)) == is_stable
        seen.add(is_stable)
    assert len(seen) == 2


def never_zero(text, *given, span=(sp.S.Zero, sp.oo)):
    return at_all_times(sp.Ne(as_scalar(text, "f"), 0, evaluate=False), given, span)


def test_conditions_at_all_times():
    assert never_zero("2 - a*sin(2t)") == (abs(a) < 2)
    assert never_zero("1 + a*cos(t) + b*sin(t)") == (a**2 + b**2 < 1)
    assert never_zero("a + cos(t) + cos(2t)") == (a > sp.Rational(9, 8)) | (a < -2)
    assert never_zero("1 + a*t + t^2") == (a > -2)
    assert never_zero("a + exp(-t)") == (a >= 0) | (a < -1)
    assert never_zero("1 + a*t", span=(sp.S.Zero, sp.S(2))) == (a > -sp.S.Half)
    assert never_zero("1 + e*cos(t)", e >= 0, e <= 1) == (e < 1)
    assert never_zero("a + b*cos(t)", a > abs(b)) is never_zero("a*b", a > b, b > 0) is sp.true
    assert never_zero("k*(c^2 + k)*(a - 1)", k > 0) == sp.Ne(a, 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "text", ["1 + a*cos(t) + b*cos(2t)", "1 + a*cos(t) + b*sin(2t)", "a + sin(t) + b*cos(t)^2"]
)
def test_a_condition_in_two_parameters_agrees_with_samples(text):
    region, f = never_zero(text), sp.lambdify((t, a, b), as_scalar(text, "f"))
    for point in grid([a, b], ["-2.1", "-0.55", "0", "0.3", "0.8", "1.35"]):
        values = f(np.linspace(0, 7, 2000), *map(float, point.values())) + np.zeros(2000)
        assert bool(holds(region, point)) == (values.min() > 0 or values.max() < 0)


@pytest.mark.slow
def test_no_sign_that_occurs_is_ruled_out():
    rng, values = np.random.default_rng(0), ["-2", "-1", "-1/2", "0", "1/2", "1", "2"]
    pool = [
        a > 0,
        a >= 0,
        b <= 1,
        abs(b) < 1,
        abs(a) >= 1,
        a > b,
        a + b >= 0,
        sp.Ne(b, 0),
        a * b > 0,
        a**2 <= 1,
    ]
    terms, decided = [1, a, b, a * b, a**2, b**2, abs(a), sp.exp(b), sp.cos(a)], 0
    for _ in range(150):
        given = tuple(pool[j] for j in rng.choice(len(pool), 3, replace=False))
        formula = sp.Add(*(int(rng.choice([-1, 1, 2])) * terms[j] for j in rng.choice(len(terms), 3)))
        possible = signs(formula, given)
        points = (x for x in grid([a, b], values) if all(rule.xreplace(x) for rule in given))
        assert {int(sp.sign(formula.xreplace(x))) for x in points} <= possible, (formula, given)
        decided += len(possible) == 1
    assert decided > 15
