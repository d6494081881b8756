import pickle
from functools import reduce

import numpy as np
import pytest
import sympy as sp

import symobs as so
from tests.judges import assert_places, assert_same
from tests.plants import DISCRETE, random_discrete

k, a, b, z1, z2 = sp.symbols("k a b z1 z2")
h = sp.Function("h")
GOALS = pytest.mark.parametrize("goal", [so.observer, so.state_feedback])
UNEVEN = so.DiscreteSystem("[1 h(k); 0 1]", "[0; 1]", "[1 0]")
BLIND = so.DiscreteSystem("[1 1; 0.5 1]", ["[0; 1]", "[0; 0]"], ["[1 0]", "[0 0]"])


def product(steps):
    return reduce(lambda earlier, step: step * earlier, steps)


def settles_in(design, count):
    loop = design.closed_loop.A
    windows = ([loop[(start + j) % len(loop)] for j in range(count)] for start in range(len(loop)))
    return all(product(window).applyfunc(sp.cancel).is_zero_matrix for window in windows)


def test_a_deadbeat_observer_for_uneven_samples():
    design = so.observer(UNEVEN, [0, 0])
    assert list(design.gain.expand()) == [1 + h(k) / h(k - 1), 1 / h(k - 1)]
    assert design.conditions == (sp.Ne(h(k), 0),)
    assert design.certify().verdict == "proved"
    assert pickle.loads(pickle.dumps(design)).steps["X"] == design.steps["X"]


@GOALS
@pytest.mark.parametrize(
    "plant",
    [
        UNEVEN,
        so.DiscreteSystem("[1 h(k) 0; 0 1 h(k); a 0 1]", "[0 g(k); 0 0; 1 0]", "[1 0 0; 0 0 g(k)]"),
        so.DiscreteSystem("[1, 2 + cos(k); 0 1]", "[0; 1]", "[1 0]"),
    ],
    ids=["signal", "two channels", "wave"],
)
def test_the_loop_without_a_period_is_a_constant_one(goal, plant):
    poles = [z1, z2, 0][: plant.states]
    design = goal(plant, poles)
    F, X, loop = design.steps["F"], design.steps["X"], design.closed_loop.A
    later = X.subs(k, k + 1)
    miss = later * loop - F * X if goal is so.observer else loop * X - later * F
    values = {h: sp.Lambda(k, 2 + k**2), sp.Function("g"): sp.Lambda(k, 3 + k)}
    for signal, value in values.items():
        miss = miss.replace(signal, value)
    assert miss.subs({k: 5, a: 2, z1: 3, z2: 7}).evalf(30, chop=True).norm() < 1e-20
    assert sp.expand(F.charpoly(b).as_expr() - sp.prod(b - pole for pole in poles)) == 0
    assert design.certify().verdict == "proved"


def test_a_gain_keeps_the_waves_of_the_plant():
    gain = so.observer(so.DiscreteSystem("[1, 2 + cos(k); 0 1]", C="[1 0]"), [0, 0]).gain
    assert gain[1] == 1 / (2 + sp.cos(k - 1))


def test_a_gain_that_looks_back_starts_later():
    design = so.observer(so.DiscreteSystem("[0 1; -1, 2 + 1/(k+1)]", C="[1 0]"), [0.5, 0.5])
    assert_same(design.gain, [1 + 1 / k, sp.Rational(5, 4) + 3 / k])
    assert "from 1" in str(design)
    assert design.certify().verdict == "proved"


def test_a_singular_step_is_named_and_can_be_avoided():
    plant = so.DiscreteSystem("[1, (k - 5)/(k + 1); 0 1]", C="[1 0]")
    with pytest.raises(so.DesignError, match="k = 5"):
        so.observer(plant, [0, 0])
    assert so.observer(plant, [0, 0], interval=(7, "oo")).certify().verdict == "proved"


def test_what_has_no_gain_without_a_period():
    with pytest.raises(so.DesignError, match="not observable"):
        so.observer(so.DiscreteSystem("[1 0; h(k) 1]", C="[1 0]"), [0, 0])
    with pytest.raises(so.DesignError, match="exponentially"):
        so.observer(so.DiscreteSystem("[1, exp(k); 0 1]", C="[1 0]"), [0.5, 0.5])
    with pytest.raises(so.DesignError, match="periodic"):
        so.observer(UNEVEN, [0, 0], method="sylvester")


def test_poles_per_step_become_multipliers_with_a_period():
    design = so.observer(UNEVEN, [0.5, 0.25]).subs(h="2 + (-1)^k")
    assert_places(design, [0.25, 0.0625])
    assert design.certify().verdict == "proved"


def test_periodic_deadbeat_gains():
    step = sp.Symbol("h")
    design = so.observer(so.DiscreteSystem(["[1 h; -a*h 1]", "[1 h; -b*h 1]"], C="[1 0]"), [0, 0])
    for gain, stiffness in zip(design.gain, (a, b), strict=True):
        assert_same(gain, [2, 1 / step - stiffness * step])
    assert design.conditions == (sp.Ne(step, 0),)
    design = so.observer(so.DiscreteSystem(["[1 1; -1 1]", "[1 1; -2 1]"], C="[1 0]"), [0, 0])
    assert design.exact
    assert design.gain == (sp.Matrix([2, 0]), sp.Matrix([2, -1]))


@GOALS
@pytest.mark.parametrize(
    ("plant", "count"),
    [(DISCRETE, 3), (random_discrete(0, 4, 2, 30), 2), (BLIND, 4)],
    ids=["example", "doubles", "blind"],
)
def test_a_deadbeat_gain_is_exact_and_settles_soonest(goal, plant, count):
    plant = plant if plant.B else so.DiscreteSystem(plant.A, [C.T for C in plant.C], plant.C)
    design = goal(plant, [0] * plant.states)
    assert design.exact
    assert settles_in(design, count)
    assert not settles_in(design, count - 1)


def test_indices_that_change_from_step_to_step():
    plant = so.DiscreteSystem(
        "[1 1 0; 0 1 1; 1 0 1]", C=["[1 0 0; 0 1 0]", "[0 0 0; 0 0 1]", "[1 1 0; 0 0 0]"]
    )
    assert settles_in(so.observer(plant, [0, 0, 0]), 3)


@GOALS
@pytest.mark.parametrize(
    "plant",
    [
        so.DiscreteSystem(["[0 1; -1 2]", "[0 1; -3 1]"], "[0; 1]", "[1 0]"),
        so.DiscreteSystem(["[0 1; -1 2]", "[0 1; -3 1]", "[1 1; 0 0]"], "[0; 1]", "[1 0]"),
        so.DiscreteSystem(["[1 0; 0 1]", "[0 1; -3 1]"], "[1 0; 1 1]", "[1 0; 1 1]"),
        BLIND,
    ],
    ids=["even period", "singular step", "two channels", "blind"],
)
def test_the_gain_is_a_polynomial_in_the_poles(goal, plant):
    design = goal(plant, [z1, z2])
    assert all(entry.is_polynomial(z1, z2) for step in design.gain for entry in step)
    assert design.conditions == ()
    assert sp.expand(product(design.closed_loop.A).charpoly(b).as_expr() - (b - z1) * (b - z2)) == 0
    steps, period = design.steps, plant.period
    for j in range(period):
        F, G, X, later = (steps[name] for name in (f"F_{j}", f"G_{j}", f"X_{j}", f"X_{(j + 1) % period}"))
        if goal is so.observer:
            miss = later * plant.A[j] - F * X - G * plant.C[j]
        else:
            miss = plant.A[j] * X - later * F - plant.B[j] * G
        assert miss.expand().is_zero_matrix


def test_a_fixed_multiplier_leaves_the_gain_a_polynomial():
    plant = so.DiscreteSystem(["[1 1 0; 0 1 0; 1 0 0.5]", "[1 2 0; 1 1 0; 0 0 0.5]"], C="[1 0 0]")
    design = so.observer(plant, [z1, z2])
    assert all(entry.is_polynomial(z1, z2) for step in design.gain for entry in step)
    assert_places(design.subs(z1=0.1, z2=-0.2), [0.1, -0.2, 0.25])


@pytest.mark.parametrize("poles", [[0.25, 1 / 16, 0], [-0.5, -0.5, 0.1], ["-0.2±0.3i", 1e-8]], ids=str)
@pytest.mark.parametrize("period", [2, 3, 6])
def test_any_multipliers_over_any_period(period, poles):
    random = np.random.default_rng(period)
    plant = so.DiscreteSystem(random.integers(1, 9, (period, 3, 3)), C=random.integers(1, 9, (period, 1, 3)))
    design = so.observer(plant, poles, method="ackermann")
    wanted = sp.expand(sp.prod(b - pole for pole in design.poles))
    assert product(design.closed_loop.A).charpoly(b).as_expr() == wanted


def general_plant(n):
    return so.DiscreteSystem(sp.Matrix(n, n, lambda i, j: sp.Function(f"a{i}{j}")(k)), C=sp.eye(n)[0, :])


@pytest.mark.slow
def test_a_general_plant_has_a_gain_of_some_pages_or_is_refused():
    design = so.observer(general_plant(3), [0.5] * 3)
    assert len(str(design.formula)) < 5000
    values = {f"a{i}{j}": f"{1 + i * j} + {2 + i + j * j}/(k + {9 + i})" for i in range(3) for j in range(3)}
    gain = design.gain
    for name, value in values.items():
        gain = gain.replace(sp.Function(name), sp.Lambda(k, sp.S(value)))
    assert gain.subs(k, 4) == design.subs(values).gain.subs(k, 4)
    with pytest.raises(so.LimitError, match="terms"):
        so.observer(general_plant(5), [0] * 5)
