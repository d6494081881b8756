"""Canonical forms, and exact solutions of the Lyapunov equation."""

import numpy as np
import pytest
import sympy as sp

import symobs as so
from tests.judges import assert_same, t
from tests.plants import DISCRETE, LTV, MARKUS_YAMABE, SHIFT

S, DS = so.System, so.DiscreteSystem
a, c, k = sp.symbols("a c k")


def assert_companion(A, channel, form):
    A, channel = (A.T, channel.T) if form == "observer" else (A, channel)
    assert A[:-1, :] == sp.eye(A.rows)[1:, :] and channel == sp.eye(A.rows)[:, -1]


@pytest.mark.parametrize(
    ("plant", "form"),
    [
        (LTV, "observer"),
        (S("[0, 1 + t^2; -a, sin(t)]", "[0; 1]", "[1 0]", 2), "controller"),
        (S("[0 1 0; 0 0 2 + cos(t); -1, t, 0]", "[0; 0; 1]", "[1 0 0]"), "observer"),
    ],
)
def test_a_continuous_form(plant, form):
    found = so.canonical(plant, form)
    T, moved = found.T, found.system
    assert_same(T.diff(t) + T * plant.A, moved.A * T)
    assert_same(T * plant.B, moved.B)
    assert_same(plant.C, moved.C * T)
    assert (moved.D, moved.period) == (plant.D, plant.period)
    assert_companion(moved.A, moved.C if form == "observer" else moved.B, form)


@pytest.mark.parametrize("form", ["observer", "controller"])
def test_a_discrete_form(form):
    found = so.canonical(DISCRETE, form)
    T, moved = found.T, found.system
    for j in range(3):
        assert T[(j + 1) % 3] * DISCRETE.A[j] == moved.A[j] * T[j]
        assert (T[(j + 1) % 3] * DISCRETE.B[j], DISCRETE.C[j]) == (moved.B[j], moved.C[j] * T[j])
        assert_companion(moved.A[j], (moved.C if form == "observer" else moved.B)[j], form)


def test_a_form_in_a_signal_has_conditions():
    plant = DS("[1 h(k); 0 1]", C="[1 0]")
    found = so.canonical(plant, "observer")
    assert (found.T.subs(k, k + 1) * plant.A - found.system.A * found.T).applyfunc(sp.cancel).is_zero_matrix
    assert sp.Ne(sp.Function("h")(k), 0) in found.conditions and "Rests on" in repr(found)


def test_a_form_that_starts_at_a_later_step_says_so():
    assert so.canonical(DS("[0 1; -1, 2 + 1/(k+1)]", C="[1 0]"), "observer").conditions == (sp.Ne(k, 0),)


def test_two_inputs_get_a_block_each():
    plant = S("[0 1 0; cos(t) 0 1; 1 0 0]", "[0 0; 1 0; 0 1]")
    found = so.canonical(plant, "controller")
    assert_same(found.T.diff(t) + found.T * plant.A, found.system.A * found.T)
    assert list(found.system.A[0, :]) == [0, 1, 0] and found.system.B[0, :].is_zero_matrix


def test_the_known_lyapunov_solutions():
    X = so.lyapunov(S("-2"), "sin(t)^2", exact=True)
    assert sp.Matrix([sp.Rational(1, 8) - sp.cos(2 * t) / 10 - sp.sin(2 * t) / 20]) == X
    assert so.lyapunov(S("[0 1; -k -c]", "[0; 1]"), exact=True) == sp.diag(1 / (2 * c * k), 1 / (2 * c))
    assert so.lyapunov(DS("a"), 1, exact=True)[0].equals(1 / (1 - a**2))


@pytest.mark.slow_except("plant0-[2 0; 0 1]-False", "plant4-Q4-False", "plant4-Q4-True")
@pytest.mark.parametrize("adjoint", [False, True])
@pytest.mark.parametrize(
    ("plant", "Q"),
    [
        (MARKUS_YAMABE, "[2 0; 0 1]"),
        (S("[0 1; -2 -1]"), "[1, cos(t); 0, 1 + sin(2t)]"),
        (S("[-1 1; 0, -piecewise(1, t < 1, 2)]", period=2), "[1 0; 0 1]"),
        (S("-1", period=2, resets=[(1, "1/2")]), "1"),
        (DS(["[0 1; 1/2 0]", "[1/2 1; 0 1/3]", "[1 0; 1 1/5]"]), ["[1 2; 0 1]", "[3 0; 0 1]", "[1 0; 0 0]"]),
    ],
)
def test_an_exact_solution_agrees_with_doubles(plant, Q, adjoint):
    X, doubles = so.lyapunov(plant, Q, adjoint=adjoint, exact=True), so.lyapunov(plant, Q, adjoint=adjoint)
    for time in (0, 1, 2) if isinstance(X, tuple) else (0, 0.4, 1, 1.5, 6.5):
        value = X[time] if isinstance(X, tuple) else X.subs(t, sp.Rational(str(time)))
        np.testing.assert_allclose(np.array(value.evalf(20), dtype=float), doubles(time), atol=1e-10)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: so.canonical(LTV, "observable"), so.ModelError, "did you mean observer"),
        (lambda: so.canonical(SHIFT, "controller"), so.ModelError, "needs the matrix B"),
        (lambda: so.canonical(SHIFT, "observer"), so.DesignError, "uniformly observable at t = pi/4"),
        (lambda: so.canonical(S("[1 0; 0 2]", "[1; 0]"), "controller"), so.DesignError, "controllability"),
        (lambda: so.lyapunov(S("[0 1; -k 0]"), "eye(2)", exact=True), so.DesignError, "no single"),
        (lambda: so.lyapunov(S("1", "1"), exact=True), so.DesignError, "not stable"),
        (
            lambda: so.lyapunov(S("[0 1; -2 + cos(t), -1]"), "eye(2)", exact=True),
            so.DesignError,
            "without exact",
        ),
    ],
)
def test_refusals(call, error, words):
    with pytest.raises(error, match=words):
        call()
