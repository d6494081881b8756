import control
import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp
from scipy.linalg import expm, solve_discrete_lyapunov
from scipy.optimize import minimize_scalar

import symobs as so
from tests.judges import numeric, t
from tests.plants import COLANERI, DISCRETE, LTV, MARKUS_YAMABE

CONSTANT = control.ss([[-0.1, 2, 0], [-2, -0.1, 1], [0, 0, -3]], [[0, 1], [1, 0], [1, 2]], [1, 0, 2], 0)
TIMES = np.linspace(-7, 15, 23)


def turned(system, D=0):
    """The same map from u to y, in periodic coordinates."""
    plant, T = so.System(system.A, system.B, system.C), sp.rot_axis3(t) * sp.diag(1, 2 + sp.sin(t), 1)
    inverse = sp.diag(1, 1 / (2 + sp.sin(t)), 1) * sp.rot_axis3(-t)
    return so.System((T.diff(t) + T * plant.A) * inverse, T * plant.B, plant.C * inverse, D)


def shuffled(system, period):
    """A discrete one, in other coordinates at every step."""
    T = np.linalg.qr(np.random.default_rng(0).normal(size=(period, 3, 3)))[0]
    later, inverse = np.roll(T, -1, axis=0), T.swapaxes(1, 2)
    return so.DiscreteSystem(later @ system.A @ inverse, later @ system.B, system.C @ inverse, system.D), T


def peak(system):
    def gain(w):
        return np.linalg.norm(system(np.exp(1j * w) if system.dt else 1j * w, squeeze=False), 2)

    best = max(np.linspace(0, 3.2, 321), key=gain)
    return -minimize_scalar(
        lambda w: -gain(w), bounds=(best - 0.01, best + 0.01), options={"xatol": 1e-10}
    ).fun


def test_the_known_covariances():
    plant = so.DiscreteSystem(["[0.81 0; 1 0]", "[0.4972376 0.4972376; 1 0]"])
    X = so.lyapunov(plant, [np.diag([0.3439, 0]), np.diag([0.1049724, 0])])
    np.testing.assert_allclose(X([0, 1]), [[[1, 0.9], [0.9, 1]], [[1, 0.81], [0.81, 1]]], atol=1e-6)
    expected = (5 - 4 * np.cos(2 * TIMES) - 2 * np.sin(2 * TIMES)) / 40
    np.testing.assert_allclose(so.lyapunov(so.System("-2"), "sin(t)^2")(TIMES)[:, 0, 0], expected, atol=1e-14)


@pytest.mark.parametrize("adjoint", [False, True])
@pytest.mark.parametrize("plant", [LTV, MARKUS_YAMABE, so.System("[9, cos(t); 1, -20]")])
def test_a_manufactured_solution_whether_stable_or_not(plant, adjoint):
    X, A = sp.Matrix([[2 + sp.sin(t), sp.cos(3 * t)], [sp.cos(3 * t), 1]]), plant.A
    Q = -X.diff(t) - A.T * X - X * A if adjoint else X.diff(t) - A * X - X * A.T
    found = so.lyapunov(plant, Q, adjoint=adjoint)(TIMES)
    np.testing.assert_allclose(found, list(map(numeric(X), TIMES)), atol=1e-10)


def test_a_weight_that_switches():
    X = so.lyapunov(so.System("-1/2", period=2), "heaviside(1 - mod(t, 2))")
    np.testing.assert_allclose(X([0, 1]).ravel(), np.array([1, np.e]) / (1 + np.e), rtol=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("growth", [1, 1.5])
def test_a_period_of_a_thousand(growth):
    system = control.c2d(CONSTANT, 0.3)
    system = control.ss(system.A * growth, system.B, system.C, [[0.5, 0]], 1)
    (plant, T), steps = shuffled(system, 1000), np.arange(1000)
    for adjoint, A in ((False, system.A), (True, system.A.T)):
        expected = T @ solve_discrete_lyapunov(A, np.eye(3)) @ T.swapaxes(1, 2)
        np.testing.assert_allclose(
            so.lyapunov(plant, np.eye(3), adjoint=adjoint)(steps), expected, atol=1e-10
        )
    expected = [control.norm(system, 2), peak(system)] if growth == 1 else [np.inf] * 2
    np.testing.assert_allclose([so.norm(plant, 2), so.norm(plant, "inf")], expected, rtol=1e-8)
    response = so.frequency_response(plant, [0.1, 2], harmonics=1)
    np.testing.assert_allclose(response.block()[:, 0].T, system(np.exp([0.1j, 2j]))[0], atol=1e-10)
    factors = so.floquet(plant)
    P = factors.P(steps)
    np.testing.assert_allclose(
        np.array(plant.A, float) @ P, np.roll(P, -1, axis=0) @ expm(factors.R), atol=1e-10
    )


def test_gramians_give_the_same_norm_from_both_sides():
    times = np.linspace(0, 4 * np.pi, 200, endpoint=False)
    B, C = (np.array(list(map(numeric(matrix), times))) for matrix in (LTV.B, LTV.C))
    reachable, observable = so.lyapunov(LTV)(times), so.lyapunov(LTV, adjoint=True)(times)
    powers = [np.sum(C @ reachable * C) / 200, np.sum(observable @ B * B) / 200]
    np.testing.assert_allclose(powers, so.norm(LTV, 2) ** 2, rtol=1e-11)


@pytest.mark.slow_except("0.01")
@pytest.mark.parametrize("disguise", [None, 0.01, 50, "turned"])
def test_a_constant_plant_has_the_norms_of_python_control(disguise):
    for D in ([[0, 0]], [[1, -2]]):
        system = control.ss(CONSTANT.A, CONSTANT.B, CONSTANT.C, D)
        plant = (
            turned(system, D) if disguise == "turned" else so.System(*control.ssdata(system), period=disguise)
        )
        assert so.norm(plant, 2) == pytest.approx(control.norm(system, 2, print_warning=False), rel=1e-10)
        assert so.norm(plant, np.inf) == pytest.approx(peak(system), rel=1e-8)


def test_norms_at_the_edges():
    assert so.norm(control.ss(control.tf([1, 0], [1, 1])), "inf") == pytest.approx(1, rel=1e-9)
    assert so.norm(so.System("-1", "0", "1", "2 + sin(t + 1)"), "inf") == pytest.approx(3, rel=1e-12)
    assert so.norm(so.System("[-1 0; 0 -2]", "[1; 0]", "[0 1]"), "inf") == 0
    assert so.norm(so.System("[0 1; -1 -2e-6]", "[0; 1e-9]", "[1 0]"), "inf") == pytest.approx(5e-4, rel=1e-7)
    assert so.norm(so.System(COLANERI.A, "[0; 1]", "[1 0]")) == np.inf


def test_the_discrete_peak_is_that_of_the_lifted_plant():
    loop = so.observer(DISCRETE, [0.5, -0.3, 0.1]).closed_loop
    assert so.norm(loop, "inf") == pytest.approx(peak(so.lift(loop)), rel=1e-8)
    assert so.norm(loop, 2) == pytest.approx(control.norm(so.lift(loop), 2) / np.sqrt(3), rel=1e-10)
    response = so.frequency_response(loop, [0.4])
    expected = np.linalg.svd(so.lift(loop)(np.exp(1.2j)), compute_uv=False)
    np.testing.assert_allclose(np.linalg.svd(np.asarray(response)[0], compute_uv=False), expected)


def test_side_bands_of_a_square_wave():
    omega = np.array([0, 0.3, 40])
    response = so.frequency_response(so.System("-1", "sign(cos(t))", "1"), omega, harmonics=3)
    for k, j, share in ((1, 0, 2 / np.pi), (-2, 1, -2 / (3 * np.pi)), (2, 0, 0)):
        np.testing.assert_allclose(response.block(k, j).ravel(), share / (1 + 1j * (omega + k)), atol=1e-12)
    assert [line.get_label() for line in response.plot().lines][-2:] == [
        r"to $\omega + 3\Omega$",
        "largest gain",
    ]


def test_the_harmonic_response_of_a_disguised_plant_is_diagonal():
    expected = so.frequency_response(
        so.System(*control.ssdata(CONSTANT), period="2pi"), [0.3, 7], harmonics=2
    )
    np.testing.assert_allclose(expected.block(1, 1)[:, 0].T, CONSTANT([1.3j, 8j])[0])
    np.testing.assert_allclose(
        so.frequency_response(turned(CONSTANT), [0.3, 7], harmonics=2), expected, atol=1e-11
    )


def test_the_peak_of_the_response_nears_the_norm():
    values = so.frequency_response(LTV, np.linspace(0, 0.25, 41), harmonics=20).values
    assert np.linalg.norm(values, 2, axis=(1, 2)).max() == pytest.approx(so.norm(LTV, "inf"), rel=1e-4)


@pytest.mark.parametrize(
    ("plant", "is_real"),
    [
        (LTV, True),
        (MARKUS_YAMABE, False),
        (COLANERI, True),
        (so.System("[0, 1 + cos(t); 0, 0]"), True),
        (so.System("[0, 1; -1 + piecewise(1, t < pi/3, -1)/5, -0.4]", period="pi"), False),
    ],
)
def test_floquet_factors(plant, is_real):
    result, A = so.floquet(plant), numeric(plant.A)
    assert np.isrealobj(result.R) == is_real
    np.testing.assert_allclose(np.poly(result.R), np.poly(np.array(result.exponents, complex)), atol=1e-9)
    np.testing.assert_allclose(result.P([0, float(plant.period) - 1e-13]), [np.eye(2)] * 2, atol=1e-9)
    for start in (0.0, 2.2, 9.0):
        slope = lambda time, flat: (A(time) @ flat.reshape(2, 2)).ravel()  # noqa: E731
        Phi = solve_ivp(slope, (start, start + 0.3), np.eye(2).ravel(), rtol=1e-11, atol=1e-13).y[:, -1]
        expected = Phi.reshape(2, 2) @ result.P(start)
        found = result.P(start + 0.3) @ expm(result.R * 0.3)
        np.testing.assert_allclose(found, expected, atol=1e-7 * np.abs(expected).max())


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: so.lyapunov(so.System("[0, 1; -2 + cos(2t), 0]"), np.eye(2)), "product 1"),
        (lambda: so.lyapunov(so.System("[0, 1; 50 + cos(t), 0]"), np.eye(2)), "product 1"),
        (lambda: so.lyapunov(so.System("[0 1; -1 0]"), np.eye(2)), "product 1"),
        (lambda: so.lyapunov(DISCRETE), "not stable"),
        (lambda: so.lyapunov(LTV, "[1 0; 0 t]"), "share a period"),
        (lambda: so.lyapunov(LTV, "1"), "2 rows"),
        (lambda: so.lyapunov(LTV, "[a 0; 0 1]"), "holds a"),
        (lambda: so.lyapunov(DISCRETE, np.eye(3))(0.5), "whole number"),
        (lambda: so.norm(LTV, 1), "2 or 'inf'"),
        (lambda: so.norm(so.System("-1", "1/cos(t)", "1")), "pi/2"),
        (lambda: so.frequency_response(so.System("0", "1", "1"), [0]), "has a pole"),
        (lambda: so.frequency_response(LTV, [1j]), "real"),
        (lambda: so.frequency_response(LTV, [1e9]), "lower frequencies"),
        (lambda: so.floquet(so.DiscreteSystem([0, 1])).R, "multiplier is 0"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(so.SymobsError, match=words):
        call()


def test_plants_as_people_write_them():
    angle = so.lyapunov(so.System("-2 + 0*cos(psi)", time="psi"), "sin(psi)^2")
    assert angle(0) == pytest.approx(1 / 40)
    assert so.lyapunov(so.DiscreteSystem([0, 0]), [1, 2])([0, 1]).ravel().tolist() == [2, 1]
    assert so.norm(so.System("-2cos(t)^2 - 2sin(t)^2", 1, 1)) == pytest.approx(0.5)
