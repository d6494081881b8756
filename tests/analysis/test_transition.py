import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm

import symobs as so
from tests.judges import numeric, t
from tests.plants import DISCRETE, LTV, SHIFT

S, DS = so.System, so.DiscreteSystem
a, b, c, k, w = sp.symbols("a b c k w")
VALUES = {"a": 0.7, "b": 1.3, "c": 0.4, "d": 0.3, "w": 1.7, "h": 0.6}
MARKUS_YAMABE = S("[-1 + a*cos(t)^2, 1 - a*sin(t)*cos(t); -1 - a*sin(t)*cos(t), -1 + a*sin(t)^2]", C="[1 0]")
MEISSNER = S("[0 1; -piecewise(a^2, t < pi, b^2), 0]", period="2pi")
BOUNCING = S("[0 1; -a, -c]", period=1, resets=[("1/3", "[1 0; 0 -0.8]"), (1, "[1 b; 0 1]")])


def with_values(plant):
    return plant.subs({name: x for name, x in VALUES.items() if name in plant.parameters})


def value(formula, **more):
    values = {sp.Symbol(name): sp.Rational(str(x)) for name, x in (VALUES | more).items()}
    areas = {
        x: sp.Float(
            quad(sp.lambdify(x.variables, x.function), 0, x.limits[0][2].subs(values), epsrel=1e-13)[0]
        )
        for x in formula.atoms(sp.Integral)
    }
    return np.array(formula.xreplace(areas).subs(values).doit(integrals=False).evalf(20), dtype=complex)


def integrated(plant, start, end):
    A, n = numeric(plant.A), plant.states
    run = solve_ivp(
        lambda time, x: (A(time) @ x.reshape(n, n)).ravel(),
        (start, end),
        np.eye(n).ravel(),
        "DOP853",
        rtol=1e-12,
        atol=1e-14,
    )
    return run.y[:, -1].reshape(n, n)


def test_the_known_answers():
    grows, decays, cos, sin = sp.exp((a - 1) * t), sp.exp(-t), sp.cos(t), sp.sin(t)
    assert so.transition(MARKUS_YAMABE) == sp.Matrix(
        [[grows * cos, decays * sin], [-grows * sin, decays * cos]]
    )
    assert so.transition(S("[-1, exp(2t); 0, -1]"))[0, 1] == sp.sinh(t)
    (cos_a, cos_b), (sin_a, sin_b) = ([f(sp.pi * a), f(sp.pi * b)] for f in (sp.cos, sp.sin))
    trace = 2 * cos_a * cos_b - (a / b + b / a) * sin_a * sin_b
    assert sp.expand(so.floquet(MEISSNER, exact=True).monodromy.trace() - trace) == 0


CLOSED = {
    "oscillator": S("[0 1; -w^2, -2*c*w]"),
    "general": S("[a b; c d]"),
    "far rates": S("[-0.123 1; 0 -4.567]"),
    "defective pair": S("[0 1 0 0; 0 0 1 0; 0 0 0 1; -1 0 -2 0]"),
    "two masses": S("[0 0 1 0; 0 0 0 1; -2 1 0 0; 1 -1 0 0]"),
    "quartic": S("[0 1 0 0; 0 0 1 0; 0 0 0 1; -1 0 -1/2 0]"),
    "cubic": S("[0 1 0; 0 0 1; -1 -2 -3]"),
    "commuting": S("[cos(t), 1 + sin(t); 1 + sin(t), cos(t)]"),
    "spinning": S("[a, t; -t, a]"),
    "powers": S("[-1/(1+t), 1; 0, a/(1+t)]"),
    "quotient": S("1/(2 + cos(t))"),
    "error function": S("[-t 1; 0 0]"),
    "resonant": S("[0 1 0; -1 0 cos(t); 0 0 0]"),
    "driven": S("[a, cos(w*t); 0, b]"),
    "hidden triangle": S("[1 1; 0 1] * [-1, 0; cos(t), -2] * [1 -1; 0 1]"),
    "spin in a field": S("[0, -d, b*sin(w*t); d, 0, -b*cos(w*t); -b*sin(w*t), b*cos(w*t), 0]"),
    "rotating with a gain": S("[t + cos(2t), sin(2t); sin(2t), t - cos(2t)]"),
    "one switch": S("[0 1; -piecewise(a^2, t < 1, 4), 0]"),
    "switching": MEISSNER,
    "three switching": S(
        "[0 1 0; 0 0 piecewise(1, t < 1, 0); 0, -1, 0] + piecewise(0, t < 1, 1)*[0 0 0; 0 0 0; 1 0 0]",
        period=2,
    ),
    "kink": S("abs(t - 1/3)", period=1),
}


@pytest.mark.slow_except(
    "oscillator", "far rates", "commuting", "powers", "resonant", "hidden triangle", "kink"
)
@pytest.mark.parametrize("name", CLOSED)
def test_a_formula_agrees_with_scipy(name):
    Phi, plant = so.transition(CLOSED[name]), with_values(CLOSED[name])
    assert "I" not in str(Phi)  # neither i nor Integral
    for time in (0, 0.8, 2, 7.3)[: 3 if plant.period is None else 4]:
        np.testing.assert_allclose(value(Phi, t=time), integrated(plant, 0, time), rtol=1e-7, atol=1e-8)


def test_a_signal_keeps_its_integral():
    Phi = so.transition(S("[0, w(t); -w(t), 0]"))
    assert Phi.replace(sp.Function("w"), lambda x: 2 * x).doit()[0, 1] == sp.sin(t**2)


def test_the_result_is_in_the_users_symbols():
    psi, x = sp.Symbol("psi", real=True), sp.Symbol("x", negative=True)
    assert so.transition(S(sp.Matrix([[0, 1], [x, 0]]), time=psi))[0, 0] == sp.cos(psi * sp.sqrt(-x))


@pytest.mark.slow
def test_resets_act_at_their_times():
    A, first, second = np.array([[0, 1], [-0.7, -0.4]]), np.diag([1, -0.8]), np.array([[1, 1.3], [0, 1]])
    M = second @ expm(A * 2 / 3) @ first @ expm(A / 3)
    expected = {
        0: np.eye(2),
        0.2: expm(A * 0.2),
        1: M,
        2.5: expm(A / 6) @ first @ expm(A / 3) @ M @ M,
        3: M @ M @ M,
    }
    Phi = so.transition(BOUNCING)
    np.testing.assert_allclose([value(Phi, t=time) for time in expected], list(expected.values()), atol=1e-12)
    np.testing.assert_allclose(
        so.transition(with_values(BOUNCING), list(expected)), list(expected.values()), atol=1e-12
    )


@pytest.mark.slow_except("plant0", "plant1", "plant3", "plant5", "plant6")
@pytest.mark.parametrize(
    "plant",
    [
        DS("[1 h; 0 1]"),
        DS("[1 1; -1 1]"),
        DS("[0 1; -b -a]"),
        DS("[0 1 0; 0 0 0; 0 0 a]"),
        DS("[0 1 0; 0 0 1; 1 1 1]"),
        DS(["[1 1; 0 a]", "[1 0; 1 2]"]),
        DS("[1/2, k; 0, 1]"),
        DS("[(k+1)/(k+2), 1; 0, 1]"),
    ],
)
def test_a_discrete_formula_is_the_product_of_the_steps(plant):
    Phi, product = so.transition(plant), np.eye(plant.states)
    doubles = so.transition(with_values(plant), range(6))
    for step in range(6):
        np.testing.assert_allclose([value(Phi, k=step), doubles[step]], [product, product], atol=1e-12)
        product = value(plant.A[step % plant.period] if plant.period else plant.A, k=step) @ product


@pytest.mark.slow
@pytest.mark.parametrize(
    "design",
    [
        lambda: so.observer(S("[0, 1; -a + 2b*cos(2t), -c]", C="[1 0]"), [-1, "-w"]),
        lambda: so.observer(LTV, [-1, -2], method="ackermann"),
        lambda: so.state_feedback(S("[0 1; -2 + cos(t), 0]", "[0; 2 + sin(t)]"), "-1±2i", method="ackermann"),
        lambda: so.observer(SHIFT, [-1, -2], method="shift"),
        lambda: so.observer(SHIFT, [-1, -2], method="weighted"),
        lambda: so.observer(S("[0 1; -2 0]", C="[cos(t), 0]"), [-1, -2], method="sylvester"),
        lambda: so.observer(S("[0 1 0; cos(t) 0 0; 1 0 -3]", C="[1 0 0]"), [-1, -2], method="ackermann"),
        lambda: so.state_feedback(
            S("[0 1 0; cos(t) 0 1; 0 0 -3]", "[0; 1; 0]"), [-1, -2], method="ackermann"
        ),
    ],
)
def test_the_loop_of_an_exact_design_is_closed(design):
    design = design()
    found, loop = so.floquet(design.closed_loop, exact=True), with_values(design.closed_loop)
    assert {sp.expand(x) for x in found.exponents} == set(design.poles)
    np.testing.assert_allclose(
        value(so.transition(design.closed_loop), t=1.1), integrated(loop, 0, 1.1), atol=1e-9
    )
    np.testing.assert_allclose(value(so.transition(loop), t=1.1), integrated(loop, 0, 1.1), atol=1e-9)
    np.testing.assert_allclose(value(found.monodromy), integrated(loop, 0, float(loop.period)), atol=1e-9)


@pytest.mark.slow
def test_the_monodromy_of_the_shift_example():
    M = so.floquet(so.observer(SHIFT, [-1, -2], method="shift").closed_loop, exact=True).monodromy
    np.testing.assert_allclose(value(M)[0], [0.005422730098992533, 0.003251545653981795], rtol=1e-10)


def test_the_loop_of_a_discrete_design_without_a_period():
    loop = so.observer(DS("[0 1; -1, 2 + 1/(k+3)]", C="[1 0]"), [0.5, 0.5]).closed_loop
    np.testing.assert_allclose(value(so.transition(loop), k=5), so.transition(loop, [0, 5])[1], atol=1e-12)


@pytest.mark.slow_except("plant0", "plant1")
@pytest.mark.parametrize(
    "plant",
    [
        MARKUS_YAMABE,
        S("[-a + cos(t), 0; 1, -a + cos(t)]"),
        S("[0 1; -a -c]"),
        MEISSNER,
        BOUNCING,
        DS(["[1 1; -1 a]", "[1 0; 0 2]"]),
    ],
)
def test_the_exact_floquet_factors(plant):
    found, doubles = so.floquet(plant, exact=True), so.floquet(with_values(plant))
    multipliers, exponents = (value(sp.Matrix(x)).ravel() for x in (found.multipliers, found.exponents))
    np.testing.assert_allclose(
        np.poly(multipliers), np.poly(list(map(complex, doubles.multipliers))), atol=1e-12
    )
    np.testing.assert_allclose(np.exp(exponents * float(found.period)), multipliers, atol=1e-12)
    Phi = so.transition(with_values(plant), [0, 9])[1]
    np.testing.assert_allclose(value(found.P(9)) @ expm(value(found.R) * 9), Phi, atol=1e-9)
    np.testing.assert_allclose(value(found.P(found.period)), np.eye(2), atol=1e-12)


def test_multipliers_are_closed_where_the_monodromy_is_an_integral():
    found = so.floquet(S("[-1 + sin(t), 0; 1 - cos(t), -a]"), exact=True)
    assert set(found.exponents) == {-1, -a} and found.monodromy.has(sp.Integral)
    assert "exp(-2*pi*a)   exponent -a" in repr(found)


@pytest.mark.parametrize(
    "plant", [LTV, S("[0 1; -t, 0]"), S("[0 1; -2 -1]"), S("[0 1; -1 - sign(sin(t))/2, 0]")]
)
@pytest.mark.parametrize("times", [[0.5, 1, 1, 14], [2, -1, 3.5, 2]])
def test_doubles_from_the_first_time(plant, times):
    expected = [integrated(plant, times[0], time) for time in times]
    np.testing.assert_allclose(so.transition(plant, times), expected, rtol=1e-7, atol=1e-9)


def test_doubles_over_many_periods_and_of_a_descriptor_plant():
    assert so.transition(S("cos(t)"), [0, 1e6])[1, 0, 0] == pytest.approx(np.exp(np.sin(1e6)), rel=1e-7)
    tied = so.DescriptorSystem("[1 0; 0 0]", "[-1 1; cos(t), -1]")
    size = sp.exp(sp.sin(t) - t)
    assert so.transition(tied) == sp.Matrix([[size, 0], [size * sp.cos(t), 0]])
    np.testing.assert_allclose(so.transition(tied, [0, 2])[1], value(so.transition(tied), t=2), atol=1e-12)
    assert so.transition(DISCRETE, [4]).tolist() == [np.eye(3).tolist()]


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (
            lambda: so.transition(S("[0 1; -1 + cos(t), 0]")),
            so.DesignError,
            r"call transition\(system, times\)",
        ),
        (lambda: so.transition(S("[cos(t), 1; 0 0]")), so.DesignError, "integral of exp"),
        (lambda: so.transition(S("[0 1 0; 0 0 1; a b c]")), so.DesignError, "degree 3.*give a, b, c a value"),
        (lambda: so.transition(S("1/t")), so.DesignError, "No closed form"),
        (lambda: so.transition(DS("[0 1; k 0]")), so.DesignError, "not constant, periodic or triangular"),
        (lambda: so.transition(S("piecewise(a, t < d, b)", period=1)), so.DesignError, "assume="),
        (lambda: so.floquet(S("[0 1; -a + cos(t), 0]"), exact=True), so.DesignError, r"floquet\(system\)"),
        (lambda: so.floquet(S("t"), exact=True), so.ModelError, "no period"),
        (lambda: so.floquet(DS("0"), exact=True).R, so.DesignError, "multiplier is 0"),
        (lambda: so.transition(S("a"), [0, 1]), so.ModelError, "needs numbers"),
        (lambda: so.transition(LTV, 1), so.ModelError, "begins with the start"),
        (lambda: so.transition(DS("0"), [1, 0]), so.DesignError, "no way back"),
        (lambda: so.transition(DS("2"), [0, 0.5]), so.ModelError, "whole"),
        (lambda: so.transition(S("1"), [0, 1e4]), so.LimitError, "range of doubles"),
    ],
)
def test_refusals(call, error, words):
    with pytest.raises(error, match=words):
        call()
