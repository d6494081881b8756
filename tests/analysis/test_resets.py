"""The toolbox on plants with resets, against scipy's integrator."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import symobs as so

REGULAR, SINGULAR = np.array([[1, 0], [0.2, -0.8]]), np.array([[0.5, 0.25], [1, 0.5]])
LAST = np.array([[1.1, 0.3], [0, 0.9]])
B, C = np.array([[0.0], [1]]), np.array([[1.0, 0]])


def A(t):
    return np.array([[0, 1], [-1 - np.cos(np.pi * t) / 2, -0.2]])


def impacts(J):
    return so.System("[0 1; -1 - cos(pi*t)/2, -0.2]", B, C, period=2, resets=[(0.7, J), (2, LAST)])


def carried(slope, jump, X, J, start, end):
    """X' = slope(t, X), with X -> jump(J, X) at the resets after the start and up to the end."""
    shape = X.shape
    resets = [(2 * j + time, M) for j in range(int(end) // 2 + 1) for time, M in ((0.7, J), (2, LAST))]
    for time, M in [*(reset for reset in resets if start < reset[0] <= end), (end, None)]:
        run = solve_ivp(
            lambda t, x: slope(t, x.reshape(shape)).ravel(),
            (start, time),
            X.ravel(),
            "DOP853",
            rtol=1e-12,
            atol=1e-14,
        )
        X, start = run.y[:, -1].reshape(shape), time
        X = X if M is None else jump(M, X)
    return X


def transition(J, start, end, F=A):
    return carried(lambda t, X: F(t) @ X, np.matmul, np.eye(2), J, start, end)


def congruence(M, X):
    return M @ X @ M.T


both = pytest.mark.parametrize("J", [REGULAR, SINGULAR], ids=["regular", "singular"])


@both
@pytest.mark.parametrize("engine", ["flint", "mpmath"])
def test_floquet(J, engine):
    found, expected = so.floquet(impacts(J), digits=8, engine=engine), transition(J, 0, 2)
    np.testing.assert_allclose(np.array(found.monodromy.tolist(), float), expected, atol=1e-8)
    np.testing.assert_allclose(np.poly(np.array(found.multipliers, complex)), np.poly(expected), atol=1e-8)
    assert (found.multipliers[-1] == 0) == (J is SINGULAR)


def test_the_floquet_factors_jump():
    found = so.floquet(impacts(REGULAR))
    for time in (0.3, 0.7, 1.5, 2, 3):
        np.testing.assert_allclose(
            found.P(time) @ expm(found.R * time), transition(REGULAR, 0, time), atol=1e-9
        )


@both
def test_gramians_and_the_h2_norm(J):
    plant = impacts(J)
    X, Y = so.lyapunov(plant), so.lyapunov(plant, adjoint=True)
    for time in (0.4, 0.7, 1.3, 2):
        expected = carried(lambda t, X: A(t) @ X + X @ A(t).T + B @ B.T, congruence, X(0), J, 0, time)
        np.testing.assert_allclose(X(time), expected, atol=1e-9)
    np.testing.assert_allclose(Y(0.7 - 1e-12), J.T @ Y(0.7) @ J, atol=1e-9)
    times = (np.arange(2000) + 0.5) / 1000
    for power in (X(times)[:, 0, 0], Y(times)[:, 1, 1]):
        assert so.norm(plant, 2) ** 2 == pytest.approx(power.mean(), rel=1e-5)


@both
def test_the_held_plant_and_the_peak_gain(J):
    plant = impacts(J)
    held = so.discretize(plant, 4, digits=15)
    for step, matrix in enumerate(held.A):
        np.testing.assert_allclose(
            np.array(matrix, float), transition(J, step / 2, step / 2 + 0.5), atol=1e-10
        )
    forced = carried(lambda t, x: A(t) @ x + B, np.matmul, np.zeros((2, 1)), J, 0.5, 1)
    np.testing.assert_allclose(np.array(held.B[1], float), forced, atol=1e-10)
    later = so.discretize(plant, 1, digits=15, interval=(1, 3))
    np.testing.assert_allclose(np.array(later.A[0], float), transition(J, 1, 3), atol=1e-10)
    frequencies = np.linspace(0, np.pi / 2, 30)
    for harmonics, width in ((6, 0.05), (6, 0), (60, 0)):  # those of a signal that jumps fall slowly
        response = so.frequency_response(plant, np.unique(frequencies), harmonics=harmonics)
        gains = np.linalg.norm(response.values, 2, axis=(1, 2))
        frequencies = response.frequencies[gains.argmax()] + np.linspace(-width, width, 31)
    assert 0.995 < gains.max() / so.norm(plant, "inf") < 1


def test_zeros_where_the_resets_keep_the_output_at_0():
    def plant(J):
        return so.System("[0 1; 1 -3]", "[1; 0]", "[1 0]", period=2, resets=[(1, J)])

    np.testing.assert_allclose(so.zeros(plant("[2 0; 1 5]")), [-3 + np.log(5) / 2])
    assert so.zeros(plant("[2 0; 1 0]")) == [-np.inf]
    with pytest.raises(so.DesignError, match="keep y at 0 jump at t = 1"):
        so.zeros(plant("[1 1; 0 1]"))


@pytest.mark.parametrize(
    ("J", "observable", "reachable"),
    [
        ("[0 1; 1 0]", [], []),
        ("[1 1; 0 3]", [], [-2 + np.log(3)]),
        ("[1 0; 1 3]", [-2 + np.log(3)], []),
        ("[1 0; 0 0]", [-np.inf], [-np.inf]),
    ],
)
def test_a_reset_can_show_a_state_or_hide_it(J, observable, reachable):
    plant = so.System("[-1 0; 0 -2]", "[1; 0]", "[1 0]", period=1, resets=[(0.5, J)])
    for found, modes in ((so.observability(plant), observable), (so.controllability(plant), reachable)):
        assert found.holds == (not modes)
        np.testing.assert_allclose(np.array(found.fixed_modes, float), modes)
        assert found.reconstructible == (modes in ([], [-np.inf]))
        assert str(found)


def test_the_structure_of_a_discrete_plant_without_a_period():
    found = so.observability(so.DiscreteSystem("[1 h(k); 0 1]", C="[1 0]"))
    h = found.matrix[1, 1]
    assert (found.holds, found.uniform, found.conditions) == (True, None, (sp.Ne(h, 0),))
    plant = so.DiscreteSystem("[1, k - 3; 0, 1]", "[0; 1]", "[1 0]")
    assert so.observability(plant).singular_times == (3,)
    assert so.controllability(plant).singular_times == (2,)  # u[2] and u[3] reach only one direction
    assert so.observability(so.DiscreteSystem("[1, 1/(k + 1); 0, 1]", C="[1 0]")).uniform
    assert so.observability(so.DiscreteSystem("[k 0; 1 1]", C="[1 0]")).fixed_count == 1
    with pytest.raises(so.ModelError, match="no multipliers"):
        so.floquet(plant)


def test_a_descriptor_plant_is_taken_as_its_finite_part():
    plant = so.DescriptorSystem("[1 0; 0 0]", "[-2 + cos(t), 1; 1, -2]", "[0; 1]", "[1 1]")
    reduced = so.System("-1.5 + cos(t)", 0.5, 1.5, 0.5)
    assert so.norm(plant, "inf") == pytest.approx(so.norm(reduced, "inf"))
    np.testing.assert_allclose(so.zeros(plant), so.zeros(reduced))
    held = so.discretize(plant, 3, digits=15)
    assert "finite part" in str(held)
    np.testing.assert_allclose(so.lift(held).D, so.lift(so.discretize(reduced, 3)).D)
