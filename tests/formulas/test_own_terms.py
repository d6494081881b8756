"""Gains as a person would write them."""

import random

import pytest
import sympy as sp

import symobs as so
from symobs.formulas.factoring import factored
from symobs.formulas.nodes import names_in
from tests.formulas.test_chains import SYMBOLIC, by_hand, proves_its_text
from tests.judges import t
from tests.plants import MATHIEU

K, C = "nu^2 + gamma/8*(4/3*mu*cos(t) + mu^2*sin(2t))", "gamma/8*(1 + 4/3*mu*sin(t))"
FLAPPING = so.System(f"[0 1; -({K}), -({C})]", C="[1 0]")
KAPITZA = so.System("[0 1; (g - a*w^2*cos(w*t))/l, -c]", C="[1 0]")


def test_blade_flapping_keeps_its_stiffness_and_damping():
    design = so.observer(FLAPPING, ["p1", "p2"])
    assert [line.name for line in design.formula] == ["k", "c", "L"]
    assert str(design.formula).endswith("L = [-p1 - p2 - c; (p1 + c)*(p2 + c) - k + diff(c)]")
    assert sp.expand((by_hand(design) - design.gain).rewrite(sp.exp)).is_zero_matrix
    assert design.certify().verdict == "proved"
    assert proves_its_text(design)


@pytest.mark.parametrize(
    ("plant", "poles", "text"),
    [
        (KAPITZA, ["-lambda"] * 2, "L = [2*lambda - c; (c - lambda)^2 + (g - a*w^2*cos(w*t))/l]"),
        (MATHIEU, ["p1", "p2"], "L = [-p1 - p2 - 2*zeta; (p1 + 2*zeta)*(p2 + 2*zeta) - a + 2*q*cos(2*t)]"),
        (
            so.System("[0 1; -cos(t^2 + t^3 + t^4), 0]", C="[1 0]"),
            [-1, -2],
            "L = [3; 2 - cos(t^4 + t^3 + t^2)]",
        ),
        (so.System("[0 1; -0.35 + cos(t), 1.2]", C="[1 0]"), [-2.3, -2.3], "L = [5.8; 11.9 + cos(t)]"),
        (so.System("[0 1; e^2 + e*cos(t), 0]", C="[1 0]"), [-1, -2], "L = [3; e^2 + 2 + e*cos(t)]"),
        (so.System("[0 1; e*e*cos(t), 0]", C="[1 0]"), [-1, -2], "L = [3; 2 + e*e*cos(t)]"),
    ],
)
def test_short_gains(plant, poles, text):
    design = so.observer(plant, poles, method="ackermann")
    assert str(design.formula) == text
    assert proves_its_text(design)


def test_a_denominator_that_recurs_is_named():
    design = so.observer(so.System("[0 1; -1/(1 + e*cos(t)), 0]", C="[1, e]"), [-1, -2])
    assert str(design.formula).count("e^2 + 1 + e*cos(t)") == 1 < str(design.formula).count("/Delta")


def test_factoring_changes_no_value():
    rng, names = random.Random(0), [*sp.symbols("a b c"), sp.cos(t), sp.Function("w")(t), 1 / (1 + t), 1]

    def some_sum():
        return sum(sp.Rational(rng.randint(-3, 3), rng.choice([1, 1, 2])) * x for x in rng.sample(names, 2))

    shortened = 0
    for _ in range(40):
        given = sp.Add(*(x * y for x in sp.Add.make_args(some_sum()) for y in sp.Add.make_args(some_sum())))
        given = sp.expand(given * some_sum()) + some_sum()
        shortened += factored(given) != given
        assert sp.cancel(factored(given) - given) == 0
    assert shortened > 10


@pytest.mark.parametrize("name", SYMBOLIC)
def test_no_line_is_dead(name):
    *lines, _ = formula = SYMBOLIC[name][0]().formula
    used = {used for line in formula for used in names_in(line.value)}
    assert {line.name for line in lines} <= used


def test_decimals_are_not_factored_out():
    given = so.System("0.11*a - 0.54*a*cos(t) + 0.2*a^2*cos(t) + 0.39*a*sin(t)").A[0]
    assert factored(given) == given
