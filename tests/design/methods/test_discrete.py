from functools import reduce

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import approx_fprime

import symobs as so
from symobs.design.methods.discrete.robust import Objective
from symobs.design.methods.discrete.sylvester import solvable_settings
from symobs.design.request import read_request
from symobs.reading.poles import as_poles
from tests.judges import assert_places
from tests.plants import DISCRETE, DISCRETE_POLES, random_discrete, sampled_spacecraft


def doubles(steps):
    return np.array(steps, dtype=float)


@pytest.mark.parametrize("solver", ["direct", "cg"])
def test_the_listed_gain(solver):
    design = so.load(example="discrete-periodic").design(solver=solver)
    listed = [
        [-1.75150164497, 1.23775502746, 0.0680013657005],
        [0.398565859683, 0.252476681694, -0.637389304634],
        [-0.118242075011, 0.581266839559, -0.148181327007],
    ]
    np.testing.assert_allclose(doubles(design.gain)[..., 0], listed, rtol=1e-10)
    assert design.exact == (solver == "direct")
    assert {"F_0", "G_0", "X_2"} <= set(design.steps)
    assert solver == "direct" or design.figures["residuals"][-1] < 1e-9
    assert_places(design)


def test_conjugate_gradients_say_when_they_stall():
    plant = so.DiscreteSystem("[0.5 1; 0 2]", C="[1 0]")
    with pytest.raises(so.DesignError, match="stalled"):
        so.observer(plant, [0.5, 0.1], solver="cg", F="[0.5 0; 0 0.1]", G="[1; 1]")


def test_deadbeat():
    assert so.observer(so.DiscreteSystem("[1 1; 0 1]", C="[1 0]"), [0, 0]).gain == (sp.Matrix([2, 1]),)


PLANTS = {
    "example": DISCRETE,
    "singular": so.DiscreteSystem(["[0 1 0; 0 0 1; 0 0 0]", "[1 2 0; 0 1 1; 1 0 1]"], "[0; 1; 1]", "[1 1 0]"),
    "blind steps": so.DiscreteSystem(
        "[1 1 0; 0 1 1; 0.5 0 1]", ["[0; 0; 1]", "[0; 0; 0]"], ["[1 0 0]", "[0 0 0]", "[0 0 0]"]
    ),
    "has the poles": so.DiscreteSystem("[0.5 1 0; 0 0.5 1; 0 0 0]", "[0; 0; 1]", "[1 0 0]"),
    "two channels": so.DiscreteSystem("[1 0 0; 0 1 1; 0, 0, (-1)^k]", "[1 0; 0 0; 0 1]", "[1 0 0; 0 1 0]"),
    "irrational": so.DiscreteSystem("[1, 1, 0; 0, cos(2pi*k/7), 1; 1, 0, 0.5]", "[0; 0; 1]", "[1 0 0]"),
    "doubles": random_discrete(0, 3, 1, 20),
}


@pytest.mark.slow_except("singular-observer-[0, 0, 0]", "example-observer-[0, 0, 0]")
@pytest.mark.parametrize("poles", [[0, 0, 0], [0.5, 0.5, 0.5], ["0.2±0.3i", 0.5]], ids=str)
@pytest.mark.parametrize("goal", [so.observer, so.state_feedback])
@pytest.mark.parametrize("name", PLANTS)
def test_every_placeable_request(name, goal, poles):
    assert_places(goal(PLANTS[name], poles), tolerance=1e-5)


@pytest.mark.slow_except("3", "2", "21")
@pytest.mark.parametrize("seed", range(30))
def test_deadbeat_for_sparse_plants_with_fixed_multipliers(seed):
    random = np.random.default_rng(seed)
    n, p, period = random.integers(2, 5), random.integers(1, 3), random.integers(1, 5)
    A, C = (
        random.integers(-2, 3, shape) * (random.random(shape) < 0.5)
        for shape in ((period, n, n), (period, p, n))
    )
    plant = so.DiscreteSystem(A * random.random(A.shape) if seed % 3 == 0 else A, C=C)
    fixed = so.observability(plant).fixed_modes
    assert_places(so.observer(plant, [*fixed, *[0] * (n - len(fixed))]), tolerance=1e-5)


def test_symbols():
    design = so.observer(so.DiscreteSystem(["[1 a; 0 1]", "[0 1; 1 0]"], C="[1 0]"), ["p", "q"])
    assert design.exact
    assert design.certify().verdict == "proved"
    assert_places(design.subs(a=3, p=0.25, q=-0.5), [0.25, -0.5])


def test_an_unstable_pole_is_pointed_out():
    assert "outside the unit circle" in str(so.observer(DISCRETE, [-1.5, 0.1, 0.2]))


@pytest.mark.slow
def test_least_norm():
    design = so.observer(DISCRETE, DISCRETE_POLES, method="robust", weight=0)
    assert np.linalg.norm(doubles(design.gain)) == pytest.approx(design.figures["norm"])
    assert design.figures["norm"] <= 0.71
    assert_places(design)


@pytest.mark.slow
def test_robust_gain_has_a_low_cost_and_moves_less():
    robust, default = (
        so.observer(DISCRETE, DISCRETE_POLES, method=method) for method in ("robust", "sylvester")
    )
    A, C, random = doubles(DISCRETE.A), doubles(DISCRETE.C), np.random.default_rng(0)
    poles = np.array([-0.1 + 0.1j, -0.1 - 0.1j, -0.1])

    def product(steps):
        return reduce(lambda earlier, step: step @ earlier, steps)

    loop = A - doubles(robust.gain) @ C
    vectors = np.linalg.eig(product(loop))[1]
    condition = np.linalg.norm(vectors, axis=0) @ np.linalg.norm(np.linalg.inv(vectors), axis=1)
    J = (condition * np.sum(loop**2) + np.sum(doubles(robust.gain) ** 2)) / 2
    assert pytest.approx(robust.figures["J"]) == J
    assert J <= 41.0
    assert_places(robust)

    def movement(design, change):
        moved = np.linalg.eigvals(product(A + change - doubles(design.gain) @ C))
        return np.abs(moved[:, None] - poles).min(axis=1).max()

    changes = 1e-3 * random.standard_normal((200, *A.shape))
    assert np.mean([movement(robust, c) for c in changes]) < 0.8 * np.mean(
        [movement(default, c) for c in changes]
    )


@pytest.mark.parametrize("weight", [0, 0.5, 1])
def test_the_gradient_matches_differences(weight):
    task = read_request(DISCRETE, "observer", as_poles(DISCRETE_POLES), "robust", {}).task
    objective = Objective(task, *next(solvable_settings(task, None, None)), weight)
    point = np.random.default_rng(0).standard_normal(9)
    with np.errstate(divide="ignore"):
        differences = approx_fprime(point, lambda flat: objective(flat)[0], 1e-7)
        np.testing.assert_allclose(objective(point)[1], differences, rtol=1e-3, atol=1e-5)


@pytest.mark.slow
def test_robust_design_does_not_overflow():
    plant = so.DiscreteSystem(30 * doubles(random_discrete(1, 2, 2, 400).A), C="[1 0; 0 1]")
    design = so.observer(plant, [0.5, 0.25], method="robust", starts=1, digits=12)
    assert design.figures["J"] > 0
    assert design.certify(digits=10).verdict == "proved"


@pytest.mark.slow_except("observer")
@pytest.mark.parametrize("goal", [so.observer, so.state_feedback])
def test_spacecraft(goal):
    assert_places(goal(sampled_spacecraft(), [0.1, 0.2, "0.1±0.1i"]), tolerance=1e-5)


@pytest.mark.slow
def test_a_large_plant():
    plant = random_discrete(0, 10, 3, 100)
    sizes = [abs(mu) for mu in so.floquet(plant, digits=5).multipliers]
    assert max(sizes) > 1e30 * min(sizes)
    design = so.observer(plant, [sp.Rational(1, 10**j) for j in range(1, 30, 3)])
    assert not design.exact
    assert design.certify(rtol=1e-30).verdict == "proved"
