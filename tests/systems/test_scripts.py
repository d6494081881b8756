"""Pasted scripts, sparse matrices, and advice on what is not supported."""

import numpy as np
import pytest
import scipy.sparse
import sympy as sp
from scipy.io import savemat

import symobs as so
from symobs.reading.matrices import as_matrix

pytestmark = pytest.mark.filterwarnings("error::symobs.ModelWarning")

t, k = sp.symbols("t k")
MATHIEU = sp.Matrix([[0, 1], [-1 - sp.cos(t), 0]])
AWKWARD = "1e6*acos(0.9999999999) - 1"  # 13.14, which sympy takes for negative


@pytest.mark.parametrize(
    "script",
    [
        "A = [0 1; -1-cos(t), 0];\nQ = diag([2 3]);",
        "A = @(t) [0 1; -1-cos(t), 0];\nB = [0; 1];\nR = 1;",
        "@(t)[0 1; -1-cos(t), 0]",
        "clear all; close all, clc\nsyms t real\na = 1, b = 1 % gains\nA(t) = [0 1; -a-b*cos(t), 0]",
        "w = @(t) 1 + cos(t);\nA = @(t) [0 1; -w(t) 0];\nC = [1 0];",
        "A = [0 1; -1 0]; Q = eye(2); A = A - [0 0; cos(t) 0]; R = 1",
        "A = 1; M = [0 1; -1 - A*cos(t), 0]",
    ],
)
def test_a_script_gives_the_matrix_that_is_meant(script):
    assert so.System(script).A == MATHIEU


def test_one_script_serves_every_matrix():
    script = "A = [0 1; -2 -3];\nB = [0; 1];\nC = [1 0];\nD = 0;\nL = [1; 2];\nQ = [-9; -9];"
    plant = so.System(script, script, script, script)
    assert plant == so.System("[0 1; -2 -3]", "[0; 1]", "[1 0]", 0)
    assert so.certify(plant, L=script).stable
    assert so.DiscreteSystem("A = @(k) [0 1; (-1)^k 0];\nQ = eye(2);").period == 2


@pytest.mark.parametrize("script", ["a = [0 1; -1 0]; q = eye(2)", "A = [0 1; -1 0]; shifted = A - eye(2)"])
def test_a_script_in_doubt_warns(script):
    with pytest.warns(so.ModelWarning, match="read as"):
        so.System(script)


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("A = zeros(2); A(1,2) = 1;", "assignment to entries"),
        ("function A = plant(t)\nA = [0 1; -1 0];\nend", "function is not read"),
        ("A = [0 1; -1 0]; B = [0; 1]; K = lqr(A, B, 1, 1);", "lqr is not a known function"),
        ("A = [0 1; -1 0]; eig(A)", "expected a definition"),
        ("A = @(t, x) [0 1; -1 0]*x", "time alone"),
        ("A = @(s) [0 1; -cos(s) 0]", 'time="s"'),
        ("w = @(t) cos(t); A = w(2*t)", r"only as w\(t\)"),
        ("A = 1,5", "point"),
    ],
)
def test_what_a_script_may_not_hold(script, cause):
    with pytest.raises(so.ModelError, match=cause):
        so.System(script)


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("x(t-1)", "delays"),
        ("x(t - tau)", "delays"),
        (sp.Function("x")(t - 1), "delays"),
        ("h(k - d)", "whole number of steps"),
        (sp.Function("h")(k - sp.S.Half), "whole number of steps"),
    ],
)
def test_a_delay_or_a_sequence_is_not_called_a_product(entry, cause):
    with pytest.raises(so.ModelError, match=cause) as caught:
        (so.System if cause == "delays" else so.DiscreteSystem)([[entry]])
    assert "product" not in str(caught.value)


def test_the_remedies_for_those_work():
    assert so.System("x_d(t)").parameters == ("x_d",)
    assert so.DiscreteSystem(["[1 h0; 0 1]", "[1 h1; 0 1]"]).parameters == ("h0", "h1")


@pytest.mark.parametrize("kind", ["csr_matrix", "coo_array", "dia_array", "dok_matrix", "lil_array"])
def test_sparse_matrices(kind):
    sparse = getattr(scipy.sparse, kind)
    matrices = [np.array(x) for x in ([[0, 1], [-2.5, 0]], [[0], [1]], [[1, 0]], [[0.5]])]
    A, B, C, D = map(sparse, matrices)
    plant = so.System(*matrices)
    assert so.System(A, B, C, D) == plant == so.System(A, B, C, D, time="psi").subs()
    assert so.DiscreteSystem([A, 2 * A], B).A == (plant.A, 2 * plant.A)
    assert so.System.from_fourier({0: A, "cos1": A}, period="2pi").A[0, 1] == 1 + sp.cos(t)
    sampled = so.System.from_samples(None, lambda time: A * float(np.cos(time)), B, period="2pi")
    assert (sampled.A[0, 1], sampled.B) == (sp.cos(t), plant.B)


def test_a_large_sparse_matrix_is_refused_before_it_is_filled():
    with pytest.raises(so.LimitError):
        so.System(scipy.sparse.eye(10**6))


def test_sparse_matrices_in_a_mat_file(tmp_path):
    times = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    cells = np.empty(16, dtype=object)
    cells[:] = [scipy.sparse.csc_matrix([[0, 1], [-1 - np.cos(time), 0]]) for time in times]
    B, D = scipy.sparse.csc_matrix([[0.0], [1.0]]), scipy.sparse.csc_matrix([[0.5]])
    savemat(tmp_path / "plant.mat", {"t": times, "A": cells, "B": B, "C": [[1, 0]], "D": D})
    plant = so.System.from_samples(tmp_path / "plant.mat", period="2pi")
    assert plant == so.System(MATHIEU, [0, 1], [1, 0], 0.5)


def test_a_masked_entry_is_refused():
    with pytest.raises(so.ModelError, match=r"A\[0, 1\] is masked"):
        so.System(np.ma.masked_equal([[1, -999], [0, 1]], -999))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (f"piecewise(1, {AWKWARD} > 0, 2)", 1),
        (f"atan2(0, {AWKWARD})", 0),
        (f"atan2({AWKWARD}, 0)", np.pi / 2),
        (f"atan2({AWKWARD}, -1)", np.arctan2(13.1421356, -1)),
        (f"norm([{AWKWARD}, 0])", 13.1421356),
        ("atan2(-1, -1)", -0.75 * np.pi),
    ],
)
def test_balls_choose_the_branch_of_a_constant(text, value):
    assert float(as_matrix(text, "A")[0]) == pytest.approx(value)


def test_the_branch_of_a_constant_in_sympy_input_and_in_subs():
    a = sp.Symbol("a")
    typed = sp.Abs(10**6 * sp.acos(sp.Float("0.9999999999"), evaluate=False) - 1, evaluate=False)
    for plant in (so.System(typed), so.System(abs(10**6 * sp.acos(a) - 1)).subs(a="0.9999999999")):
        assert float(plant.A[0]) == pytest.approx(13.1421356)
    for text in ("atan2(0, a)", "atan2(b, a)"):
        assert so.System(f"{text} + b").subs(a=-1, b=0).A[0] == sp.pi


def test_a_state_in_the_regressor_is_refused():
    A = np.diag([1, 1, 1], 1)
    with pytest.raises(so.ModelError, match=r"holds the state x1.*write y1"):
        so.adaptive_observer(so.System(A, C="[1 0 0 0]", F="[-x1; 0; 0; 0]"))
    with pytest.raises(so.ModelError, match=r"holds the state x_2.*row of C"):
        so.adaptive_observer(so.System(A, C="[1 0 0 0]", F="[sin(x_2(t)); 0; 0; 0]"))


def test_a_tower_of_powers_warns_since_matlab_reads_it_from_the_left():
    with pytest.warns(so.ModelWarning, match="MATLAB takes"):
        assert so.System("2^3^2").A[0] == 512
    assert list(so.System("[2**3**2, (2^3)^2; 2^(3^2), 2^3*3^2]").A) == [512, 64, 512, 72]
