import math

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import fsolve

import symobs as so
from tests.engineering import PLANTS, build
from tests.judges import assert_same, t

PENDULUM = {"f": "[v; -9.81*sin(x) + u]", "states": "x v", "inputs": "u"}
UNICYCLE = {"f": "[v*cos(th); v*sin(th); om]", "states": "x y th", "inputs": "v om"}


def numbers(matrix, time=0.7):
    return np.array(matrix.subs(t, time), dtype=float)


def test_an_equilibrium_that_is_right_to_rounding():
    assert so.linearize(**PENDULUM, along=[math.pi, 0], input_along=0).A == so.System("[0 1; 9.81 0]").A
    assert so.linearize(**PENDULUM, along=[3.1416, 1e-17]).A == so.System("[0 1; 9.81 0]").A
    solved = fsolve(lambda x: [x[1], 2 - 9.81 * np.sin(x[0])], [0.1, 0.3])
    for point in ([math.asin(2 / 9.81), 0], solved):
        plant = so.linearize(**PENDULUM, along=point, input_along=2)
        assert float(plant.A[1, 0]) == pytest.approx(-math.sqrt(9.81**2 - 4), rel=1e-9)
        assert "to rounding" in repr(plant)


@pytest.mark.parametrize(
    ("angle", "size"), [(3.14, "0.0156"), (math.pi + 1e-5, "9.81e-05"), ("sin(t)", r"\d")]
)
def test_a_wrong_trajectory_is_refused_with_its_residual(angle, size):
    with pytest.raises(so.ModelError, match=f"does not solve.*size {size}"):
        so.linearize(**PENDULUM, along=[angle, 0], input_along=0)


@pytest.mark.parametrize(
    ("f", "along", "drive", "A"),
    [
        ("-[x; v]*sqrt(x^2 + v^2)", [0, 0], 0, [[0, 0], [0, 0]]),
        ("[v; -x*norm([x v]) - v*abs(v) - x]", [0, 0], 0, [[0, 1], [-1, 0]]),
        ("[v; -v^2*sign(v) - abs(x)^1.5 + max(x, 0)^2]", [0, 0], 0, [[0, 1], [0, 0]]),
        ("[v; max(x, 0) + min(x, 0)]", [0, 0], 0, [[0, 1], [1, 0]]),
        ("[v; min(x, 1) - max(v, -1) - u]", [0.5, 0], 0.5, [[0, 1], [1, -1]]),
        ("[v; u - sign(v) - v]", "[2t; 2]", 3, [[0, 1], [0, -1]]),
        ("[v; u - v*abs(v)]", "[20t - cos(t); 20 + sin(t)]", None, [[0, 1], [0, -40 - 2 * sp.sin(t)]]),
    ],
)
def test_models_with_kinks_where_they_are_differentiable(f, along, drive, A):
    assert_same(so.linearize(f, states="x v", inputs="u", along=along, input_along=drive).A, A)


def test_a_trajectory_may_cross_a_kink():
    plant = so.linearize("u - v*abs(v)", states="v", inputs="u", along="sin(t)")
    assert [numbers(plant.A, time).item() for time in (1, 4)] == pytest.approx(-2 * np.abs(np.sin([1, 4])))


@pytest.mark.parametrize(
    ("f", "along", "drive", "cause"),
    [
        ("[v; -abs(v) + u]", [0, 0], 0, r"kink.*Abs\(v\)"),
        ("[v; -abs(v) + u]", [0.3, 1e-17], 0, "kink"),
        ("[0; min(u, 1) - v]", [0, 1], 1, r"kink.*Min\(1, u\)"),
        ("[v; -sign(v)]", [0, 0], 0, "kink"),
        ("[v; hypot(x, v)]", [0, 0], 0, "kink"),
        ("[v; sqrt(abs(x*v))]", [0, 0], 0, "kink"),
        ("[v; u - sign(v)]", "[-cos(t); sin(t)]", None, "jumps.*t = 3.14159"),
    ],
)
def test_a_true_kink_is_refused(f, along, drive, cause):
    with pytest.raises(so.ModelError, match=cause):
        so.linearize(f, states="x v", inputs="u", along=along, input_along=drive)


@pytest.mark.slow
def test_the_figure_eight_and_its_input():
    plant = build(PLANTS["eight"])
    rates = 0.75 * sp.Matrix([sp.cos(t / 4), sp.cos(t / 2)])
    speed = math.hypot(*numbers(rates).flat)
    np.testing.assert_allclose(numbers(plant.A)[:2, 2], [[0, -1], [1, 0]] @ numbers(rates)[:, 0])
    np.testing.assert_allclose(numbers(plant.B)[:2, 0], numbers(rates)[:, 0] / speed)
    assert plant.period == 8 * sp.pi
    heading = "x = 3sin(t/4); y = 1.5sin(t/2); along = [x; y; atan2(diff(y), diff(x))]"
    for along in (PLANTS["eight"]["along"].replace("a*", "3*").replace("w*", "0.25*"), heading):
        found = so.linearize(**UNICYCLE, along=along)
        assert_same(found.A, plant.A)
        np.testing.assert_allclose(numbers(found.B), numbers(plant.B))


def test_inputs_that_enter_through_functions():
    car = so.linearize(
        "[v*cos(th); v*sin(th); v*tan(d)/2]", states="x y th", inputs="v d", along="[4sin(t); -4cos(t); t]"
    )
    assert_same(car.B[2, :], [[sp.Rational(1, 4), sp.Rational(5, 2)]])
    magnet = so.linearize("[v; 9.81 - 2u^2/x^2]", states="x v", inputs="u", along=[0.5, 0])
    assert float(magnet.A[1, 0]) == pytest.approx(2 * 9.81 / 0.5)
    with pytest.raises(so.ModelError, match="does not solve"):
        so.linearize(**UNICYCLE, along="[t; t; 0]")
    with pytest.raises(so.ModelError, match="More than one input"):
        so.linearize("u + w - x", states="x", inputs="u w", along=1)


@pytest.mark.slow_except("guess2")
@pytest.mark.parametrize("guess", [([2, 0], 6.5), ([0.1, 0], 5), ([2, 0], 13)])
def test_the_cycle_of_van_der_pol(guess):
    plant = so.linearize("[v; (1 - x^2)*v - x]", "x", states="x v", orbit=guess)
    assert float(plant.period) == pytest.approx(6.6632868593231, rel=1e-9)
    assert plant.fit_error < 1e-6
    if guess[1] == 6.5:
        multipliers = [float(abs(x)) for x in so.floquet(plant, digits=10).multipliers]
        assert multipliers == pytest.approx([1, 8.5969506e-4], rel=1e-6)


@pytest.mark.slow
def test_a_forced_orbit_and_none():
    plant = so.linearize(
        "u - x^3", states="x", inputs="u", input_along="cos(t) + sin(t)^3", orbit=([0.3], 6)
    )  # x = sin(t)
    assert_same(plant.A, [[-3 * sp.sin(t) ** 2]])
    with pytest.raises(so.DesignError, match="No periodic orbit"):
        so.linearize("[v; -x - v]", states="x v", orbit=([1, 0], 6))
