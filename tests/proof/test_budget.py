"""A budget ends work that would take minutes, wherever that work is."""

import numpy as np
import pytest
import sympy as sp

import symobs as so
from symobs.algebra import zeros
from symobs.algebra.balls import approximate
from symobs.algebra.field import FunctionField
from tests.judges import t

GENERAL = sp.Matrix(9, 9, sp.symbols("a:81"))


@pytest.mark.slow_except("switches")
@pytest.mark.parametrize(
    ("plant", "claim"),
    [
        pytest.param(so.System("-1 + sign(sin(199t) - 0.83sin(t) + cos(7t)/3)"), {}, id="switches"),
        pytest.param(so.System(GENERAL), {"poles": [-1] * 9}, id="symbols"),
        pytest.param(so.System("[0 1; -1 - cos(t), -1]"), {"digits": 2000}, id="digits"),
    ],
)
def test_long_work_is_undecided(plant, claim):
    certificate = so.certify(plant, budget=0.1, **claim)
    assert certificate.verdict == "undecided" and "budget of 0.1 s ran out" in certificate.reason


def test_a_square_wave_of_eighty_switches_is_proved():
    certificate = so.certify(so.System("-1 + sign(sin(40t) - 0.8sin(t))"), poles=[-1], digits=5)
    assert certificate.verdict == "proved"


def test_an_input_matrix_does_not_hold_up_the_proof_of_an_observer():
    A = "[-g, 0, b*e, b*w; 0, -g, -b*w, b*e; M*e, 0, -e, -w; 0, M*e, w, -e]"
    plant = so.System(A, "[1 0; 0 1; 0 0; 0 0]", "[1 0 0 0; 0 1 0 0]")
    assert so.observer(plant, ["-p", "-p", "-q", "-q"]).certify(budget=60).verdict == "proved"


def test_zeros_of_a_high_degree_need_no_call_that_cannot_be_interrupted(monkeypatch):
    monkeypatch.delattr(zeros, "exact_roots")
    wave = sp.sin(130 * t) + sp.cos(t) - sp.Rational(1999, 1000)
    found = zeros.real_zeros(FunctionField(wave)(wave))
    grid = np.linspace(0, 2 * np.pi, 10**6)
    crossings = grid[1:][np.diff(sp.lambdify(t, wave)(grid) > 0)]
    assert not found.open_factors and len(crossings) >= 2
    assert [approximate(time).real for time in found.times] == pytest.approx(crossings, abs=1e-5)
