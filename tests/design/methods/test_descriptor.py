import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import symobs as so
from tests.judges import assert_same, t
from tests.plants import CIRCUIT, RAIL, TIED_MASSES

TIMES = np.linspace(0, 20, 201)
cos, sin = sp.cos(t), sp.sin(t)


def in_form(N, B, C, A_a=((-1,),), F=None):
    n_b = sp.Matrix(N).rows
    return so.DescriptorSystem(
        sp.diag(sp.eye(len(A_a)), sp.Matrix(N)), sp.diag(sp.Matrix(A_a), sp.eye(n_b)), B, C, F=F
    )


def transformed(system, P, Q):
    """The system in x = P z, with its equations mixed by Q."""
    inverse = P.inv(method="ADJ")
    E, A = system.E * inverse, system.A * inverse - system.E * inverse.diff(t)
    return so.DescriptorSystem(
        Q * E, Q * A, Q * system.B, system.C * inverse, F=None if system.F is None else Q * system.F
    )


def late_errors(observer, x0=None, **options):
    response = so.simulate(
        observer, TIMES, "sin(t) + cos(2t)", x0, estimate0=[1] * observer.system.states, **options
    )
    return np.abs(response.errors[:, TIMES > 18]).max(axis=1), response


def test_the_circuit_keeps_the_algebraic_row_in_its_regression():
    observer = so.adaptive_observer(CIRCUIT)
    assert observer.steps["P"] == sp.diag(0, 0, 1, 0)
    assert list(observer.steps["psi"][2, :]) == [-1, 0, 0]
    assert_same(observer.steps["A_0"][2, :], sp.Matrix([[0, 1, -sp.exp(-t)]]) / (2 - sp.exp(-t)))
    assert {"A_0", "B_0", "D_0"} <= set(observer.steps)
    assert (observer.unidentified, observer.conditions) == ((), ())
    assert observer.latex("A_0").count("A_{0}")


@pytest.mark.slow_except("P0")
@pytest.mark.parametrize(
    "P",
    [
        sp.Matrix([[1, 2, 0], [0, 1, 1], [1, 0, 1]]),
        sp.Matrix([[cos, 0, -sin], [0, 1, 0], [sin, 0, cos]]),
        sp.Matrix([[1, 0, sin], [0, 2 + cos, 1], [0, 0, 1]]),
    ],
)
def test_any_coordinates(P):
    plain = so.DescriptorSystem(
        "[1 0 0; 0 1 0; 0 0 0]", "[0 1 0; -1 0 1; 1 0 -2]", "[0; 1; 1]", "[1 0 1]", F="[0; 1; 0]"
    )
    reference = so.simulate(
        so.adaptive_observer(plain), TIMES, "sin(t) + cos(2t)", [1, 0, 1], theta=[0.3]
    ).states
    errors, response = late_errors(
        so.adaptive_observer(transformed(plain, P, P.T)), P.subs(t, 0) * sp.Matrix([1, 0, 1]), theta=[0.3]
    )
    np.testing.assert_allclose(
        response.states[:, -1], np.array(P.subs(t, 20), dtype=float) @ reference[:, -1], atol=1e-8
    )
    assert errors.max() < 1e-7
    assert response.parameter_estimates[0, -1] == pytest.approx(0.3, abs=1e-7)


@pytest.mark.parametrize(
    ("E", "A", "C", "message"),
    [
        ("[1 0; 0 cos(t)]", "[0 1; 1 1]", "[1 0]", "E changes its rank at t = pi/2"),
        ("[1 0; 0 0]", "[-1 1; 1 0]", "[0, t - 2]", "A_b loses rank at t = 2"),
        ("[1 0; 0 0]", "[-1 1; 1, 1 - cos(t)]", "[0 1]", "not solvable.*t = 0"),
        ("[1 0; 0 0]", "[-1 1; 0 0]", "[0 1]", "not solvable"),
        ("[-t, t^2; -1, t]", "[-1 0; 0 -1]", "[1 0; 0 1]", "not solvable"),
        ("[1 1; 0 0]", "[-1, 1 + cos(t); 1 1]", "[1 1]", "No state or parameter can be identified"),
    ],
)
def test_a_failed_assumption_is_named(E, A, C, message):
    with pytest.raises(so.DesignError, match=message):
        so.adaptive_observer(so.DescriptorSystem(E, A, "[0; 1]", C))


def test_what_cannot_be_identified_is_named():
    system = so.DescriptorSystem(
        "[1 0 0; 0 1 0; 0 0 0]", "[-1 0 0; 0 0 0; 1 0 -1]", "[1; 0; 0]", "[0 0 1]", F="[1 0; 0 1; 0 0]"
    )
    observer = so.adaptive_observer(system)
    assert observer.unidentified == ("x_2", "theta_2")
    errors, response = late_errors(observer, theta=[0.5, 1])
    assert response.unidentified == observer.unidentified
    assert np.isnan([errors[1], response.parameter_estimates[1, -1]]).all()
    assert max(errors[0], errors[2], abs(response.parameter_estimates[0, -1] - 0.5)) < 1e-8


def test_an_index_of_one_gives_every_state():
    system = in_form([[0]], [1, 1, 2], [1, 0, 1], A_a=[[0, 1], [-1, 0]])
    P = sp.Matrix([[1, 2, 0], [0, 1, 1], [1, 0, 1]])
    observer = so.adaptive_observer(transformed(system, P, P.T), form="canonical")
    assert observer.steps["N"].is_zero_matrix
    assert late_errors(observer)[0].max() < 1e-8


CHAIN = [[0, 0, 0], [1, 0, 0], [sp.Rational(1, 2), 2, 0]]


def test_the_canonical_form_of_a_constant_pencil_is_computed():
    P = sp.Matrix([[1, 1, 0, 0], [0, 1, 0, 0], [0, 1, 1, 0], [1, 0, 1, 1]])
    system = transformed(in_form(CHAIN, [1, 1, 0, 1], [1, 0, 0, 0]), P, P.T)
    observer = so.adaptive_observer(system)
    P, Q, N = (observer.steps[name] for name in "PQN")
    assert (sp.diag(1, N), sp.diag(-1, 1, 1, 1)) == (Q * system.E * P, Q * system.A * P)
    assert N.is_lower and not any(N.diagonal()) and any(N**2)
    assert observer.estimated == ("x_1", "x_2")
    errors, _ = late_errors(observer)
    assert errors[:2].max() < 1e-8
    assert np.isnan(errors[2:]).all()


def test_a_time_varying_transformation_is_verified():
    P = sp.Matrix([[1, sin, 0], [0, 1, 0], [cos, 0, 1]])
    system = transformed(in_form([[0, 0], [2 + cos, 0]], [1, 1, 0], [1, 1, 0]), P, sp.eye(3))
    observer = so.adaptive_observer(system, P=P)
    assert observer.unidentified == ("x_3",)
    assert late_errors(observer)[0][:2].max() < 1e-8
    with pytest.raises(so.ModelError, match=r"row \d, column \d"):
        so.adaptive_observer(system, P=P.T, Q=sp.eye(3))


def test_the_unknown_input_observer():
    C_1, C_2, N = 3 + cos, 2 + sin, sp.Matrix(CHAIN)
    system = in_form(N, [1, 1, 1, 1], [[1, 0, 0, 0], [1, C_1, C_2, 0]], F=[0, 0, 1, 1][::-1])
    observer = so.adaptive_observer(system, form="unknown_input")
    assert_same(
        observer.steps["M_w"], sp.diag(-C_1 / C_2, -C_1 / C_2 + C_1.diff(t) / C_1 - C_2.diff(t) / C_2)
    )
    assert observer.unidentified == ("x_4",)
    assert late_errors(observer, theta=[0.4])[0][:3].max() < 1e-7


def test_the_free_vector_of_the_unknown_input_observer():
    system = in_form(CHAIN, [1, 1, 1, 1], [[1, 0, 0, 0], [1, 3, 2, 0]])
    observer = so.adaptive_observer(system, L="[1; cos(t)/9]")
    L = sp.Matrix([1, cos / 9])
    assert observer.form == "unknown_input"
    assert observer.steps["L_w"] == L
    A_w, G_w, C_w = observer.steps["A_w"], observer.steps["G_w"], sp.Matrix([[3, 2]])
    assert_same(observer.steps["M_w"], (sp.eye(2) - G_w * C_w) * A_w - L * C_w)
    assert late_errors(observer)[0][:3].max() < 1e-7
    assert "M_w" in so.adaptive_observer(system, L=["a", 0]).conditions[-1]
    with pytest.raises(so.DesignError, match="does not decay"):
        so.adaptive_observer(system, L=[-1, 0])
    with pytest.raises(so.ModelError, match="free vector"):
        so.adaptive_observer(system, L=[1, 0], form="canonical")


def test_a_diverging_unknown_input_observer_is_refused_and_not_needed():
    system = in_form(CHAIN, [1, 1, 1, 1], [[1, 0, 0, 0], [1, -1, 2, 0]])
    with pytest.raises(so.DesignError, match="diverges"):
        so.adaptive_observer(system, form="unknown_input")
    assert late_errors(so.adaptive_observer(system))[0][:3].max() < 1e-8


def test_parameters_give_conditions():
    observer = so.adaptive_observer(so.DescriptorSystem("[1 0; 0 0]", "[-1 1; 1 0]", "[0; 1]", "[0 c]"))
    assert sp.Ne(sp.Symbol("c"), 0) in observer.conditions
    assert late_errors(observer.subs(c=2))[0].max() < 1e-8


@pytest.mark.parametrize(
    ("system", "x0", "acceleration", "place"),
    [
        (TIED_MASSES, [1, 1, 0, 0, None], lambda t, q, v, u: (u - (3 + np.cos(t)) * q) / 2, np.ones_like),
        (RAIL, [1, 0, 0, 1, None], lambda t, r, v, u: u * np.cos(t) - r - v / 10, np.cos),
    ],
)
def test_constrained_mechanics_needs_no_transformation(system, x0, acceleration, place):
    observer = so.adaptive_observer(system)
    P, Q, N = (observer.steps[name] for name in "PQN")
    assert_same(Q * system.E * P, sp.diag(1, 1, N))
    assert_same(Q * (system.A * P - system.E * P.diff(t)), sp.diag(observer.steps["A_a"], 1, 1, 1))
    errors, response = late_errors(observer, x0)
    assert errors.max() < 1e-8

    def slope(t, z):
        return [z[1], acceleration(t, *z, np.sin(t) + np.cos(2 * t))]

    by_hand = solve_ivp(slope, (0, 20), [1, 0], "DOP853", TIMES, rtol=1e-11, atol=1e-12).y[0]
    np.testing.assert_allclose(response.states[0], by_hand * place(TIMES), atol=1e-7)


def test_the_circuit_measured_at_its_coil():
    observer = so.adaptive_observer(so.DescriptorSystem(CIRCUIT.E, CIRCUIT.A, CIRCUIT.B, [0, 0, 1, 0, 0, 0]))
    assert observer.unidentified == ("x_6",)
    assert late_errors(observer)[0][:5].max() < 1e-8
    assert "Proposition" not in str(observer)


def test_a_line_that_comes_back_reversed():
    E = "[1 + cos(2t), sin(2t); sin(2t), 1 - cos(2t)]"
    observer = so.adaptive_observer(so.DescriptorSystem(E, -np.eye(2), [1, 0], [1, 0]), form="canonical")
    assert observer.steps["A_a"] == sp.Matrix([[-sp.S.Half]])
    assert late_errors(observer)[0].max() < 1e-8


def test_the_conditions_of_a_derived_form():
    A = TIED_MASSES.A.as_mutable()
    A[4, 1] = -sp.Symbol("r")  # a lever in place of the rod, whose masses cancel at r = -1
    system = so.DescriptorSystem(TIED_MASSES.E, A, TIED_MASSES.B, TIED_MASSES.C)
    observer = so.adaptive_observer(system)
    assert sp.Ne(sp.Symbol("r") + 1, 0) in observer.conditions
    assert late_errors(observer.subs(r=2))[0].max() < 1e-8
    with pytest.raises(so.DesignError, match=r"index changes, at t = pi \("):
        so.adaptive_observer(system.subs(r="cos(t)"))


@pytest.mark.parametrize(
    ("unseen", "unidentified"),
    [
        ("-1", ()),
        ("-1 + 3cos(t)", ()),
        ("-1 - exp(-t)", ()),
        ("cos(t)", ("x_2",)),
        ("-1/(1 + t)^2", ("x_2",)),
    ],
)
def test_an_unseen_state_is_estimated_if_it_decays(unseen, unidentified):
    observer = so.adaptive_observer(so.System(f"[-1, 0; 1, {unseen}]", [1, 0], [1, 0], F=[1, 0]))
    assert observer.unidentified == unidentified
    errors, response = late_errors(observer, theta=[0.5])
    assert response.unidentified == unidentified
    assert np.isnan(errors[1]) if unidentified else errors[1] < 1e-5


def test_a_decaying_state_that_an_unknown_constant_drives_is_not_estimated():
    observer = so.adaptive_observer(so.System("[-1 0; 0 -1]", C=[1, 0], F=[0, 1]))
    assert observer.unidentified == ("x_2", "theta_1")
