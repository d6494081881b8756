import contextlib
import subprocess
import sys

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import symobs as so
from symobs.reading.matrices import as_matrix
from symobs.reading.poles import as_poles

t, c, m, k1, wn = sp.symbols("t c m k1 wn")
S = sp.Symbol

READ = {
    "[0 1;0 -c/m]": [[0, 1], [0, -c / m]],
    "[1 -2]": [[1, -2]],
    "[1 - 2]": [[-1]],
    "[1 2\n3 4]": [[1, 2], [3, 4]],
    "[1 0]'": [[1], [0]],
    "[[1, 0], [0, 2]]": [[1, 0], [0, 2]],
    "[t^2, t**2, t², -t^2, 2^-t]": [[t**2, t**2, t**2, -(t**2), 2**-t]],
    "[sin^2(t), cos(t)^2, 2**3**2]": [[sp.sin(t) ** 2, sp.cos(t) ** 2, 512]],
    "[cos(2t), 2sin(t), 2pi]": [[sp.cos(2 * t), 2 * sp.sin(t), 2 * sp.pi]],
    "[(1+t)(1-t), 1e-3t]": [[(1 + t) * (1 - t), t / 1000]],
    "a(t)": [[sp.Function("a")(t)]],
    "[k1*t, wn*t, zeta, lambda, gamma]": [[k1 * t, wn * t, S("zeta"), S("lambda"), S("gamma")]],
    "[E*I, ω, π, −1, -.69, 31.]": [[S("E") * S("I"), S("ω"), sp.pi, -1, sp.Rational(-69, 100), 31]],
    "[e^(-t), exp(-t)]": [[sp.exp(-t), sp.exp(-t)]],
    "[i, j, N, O, Q, S, beta]": [list(sp.symbols("i j N O Q S beta"))],
}

MATLAB = {
    r"[zeros(2) eye(2); -[2 0; 0 1]\[3 -1; -1 1] zeros(2)]": "[0 0 1 0; 0 0 0 1; -1.5 0.5 0 0; 1 -1 0 0]",
    "M = diag([2 1]); K = [3 -1\n-1 1]  % springs\nA = [0 eye(2); -inv(M)*K, 0];": (
        "[0 0 1 0; 0 0 0 1; -1.5 0.5 0 0; 1 -1 0 0]"
    ),
    "[[1; 2], [3; 4]]": "[1 3; 2 4]",
    "[[1 2]' [3 4].']": "[1 3; 2 4]",
    "[[1 2] [3 4]]": "[1 2 3 4]",
    "[1 0]\n[0 a]": "[1 0; 0 a]",
    "[[eye(1), 2], [3, 4]]": "[1 2; 3 4]",
    "blkdiag(1, [2 3], ones(2, 1))": "[1 0 0 0; 0 2 3 0; 0 0 0 1; 0 0 0 1]",
    "diag([a b], 1) + diag([1 2], -1)": "[0 a 0; 1 0 b; 0 2 0]",
    "diag(a, b) * diag([1 2; 3 4])": "[a; 4b]",
    "kron([1 2], eye(2))": "[1 0 2 0; 0 1 0 2]",
    "[1 2; 3 4]^2 - [1 2; 3 4].^2.*ones(2)": "[6 6; 6 6]",
    "[1 2; 3 4]^-1": "[-2 1; 1.5 -0.5]",
    "[1 2] / [1 2; 3 4] + 1./[2 4]": "[1.5 0.25]",
    "[1 2]^T @ [3 4] / m": "[3/m 4/m; 6/m 8/m]",
    "[1 2] * [3; 4] * eye(2)": "[11 0; 0 11]",
    "inv([cos(t) -sin(t); sin(t) cos(t)])": "[cos(t) sin(t); -sin(t) cos(t)]",
    "inv([(-1)^k 1; 0 1])": "[1/(-1)^k, -1/(-1)^k; 0 1]",
    "t + [0; 1] - 2": "[t - 2; t - 1]",
    "diff(cos([t 2t]))": "[-sin(t), -2sin(2t)]",
    "diff([t^3, w(t)], 2)": "[6t, diff(diff(w(t)))]",
    "[norm([3 4]), ... the next is a sum\n (1 +\n 2)]\n%{\n7 8\n%}": "[5 3]",
    r"[1 \theta; np.cos(2*np.pi*t), a \cdot \omega]": "[1 theta; cos(2pi*t), a*omega]",
}


@pytest.mark.parametrize("text", MATLAB)
def test_matrix_algebra(text):
    assert as_matrix(text, "A") == as_matrix(MATLAB[text], "A")


def test_the_names_of_matrix_functions_are_not_reserved():
    assert so.System("inv(t) + eye*ones").parameters == ("eye", "inv", "ones")


@pytest.mark.parametrize("text", READ)
def test_text_as_people_type_it(text):
    assert as_matrix(text, "A") == sp.Matrix(READ[text])


@pytest.mark.parametrize(
    ("text", "poles"),
    [
        ("-1+2i", [-1 + 2 * sp.I]),
        ("-1 -2", [-1, -2]),
        ("-1+2i -1-2i", [-1 + 2 * sp.I, -1 - 2 * sp.I]),
        ("-1 - 2 i", [-1 - 2 * sp.I]),
        ([-1 + 1e-16j, 0.5 + 1j, 0.5000000000000001 - 1j], [-1, sp.S.Half + sp.I, sp.S.Half - sp.I]),
        ("-10+j", [-10 + sp.I]),
        ("-1+2j, -1-2*I", [-1 + 2 * sp.I, -1 - 2 * sp.I]),
        (["-1±2i", -3], [-1 + 2 * sp.I, -1 - 2 * sp.I, -3]),
        ([-0.1 + 0.1j], [(sp.I - 1) / 10]),
    ],
)
def test_poles(text, poles):
    assert list(as_poles(text)) == poles


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("a(1+t)", r"a\*\(\.\.\.\)"),
        ("sine(t)", "did you mean sin"),
        ("Sin(t)", "did you mean sin"),
        ("sin t cos t", "parentheses"),
        ("1,5", "point"),
        ("[1,5 2]", "decimal comma"),
        ("1/2t", r"\(a/b\)\*c"),
        ("[1 2; 3]", "row 2 has 1"),
        ("eye(2) + 1", r"eye\(n\) or ones"),
        ("[1 2] * [1 2]", "transpose one"),
        ("[zeros(2) I]", r"eye\(n\) for an identity"),
        ("inv([sin(t)^2, 1 - cos(t)^2; 1 1])", "singular"),
        ("A = 2M; M = [1 2]", "before it is defined"),
        ("a'", "scalar"),
        ("2\\pi", r"\*pi for a product"),
        ("np.array([1, 2])", "keep its brackets"),
        ("NaN", "not a finite number"),
        ("1/0", "division by 0"),
        ("__import__('os').system('true')", "no meaning"),
    ],
)
def test_doubtful_text_is_refused_with_the_remedy(text, remedy):
    with pytest.raises(so.ModelError, match=remedy):
        as_matrix(text, "A")


@pytest.mark.parametrize(
    "text",
    [
        "9**9**9",
        "sin(10^101 t)",
        "zeros(10^9)",
        "kron(ones(60), ones(60))",
        "[a b; c d]^1000",
        "[3 1; 1 2]^1000 * [3 1; 1 2]^1000" + " * [3 1; 1 2]^1000" * 9,
        "x = a + t;" + "x = x*(x + 1);" * 40,
        "[" + "1 " * 90_000 + "]",
        "(" * 10_000,
        "[" * 10_000,
        "-" * 10_000 + "1",
        "1e999999999",
        "cosh(" * 16 + "t" + ")" * 16,
        "1+" * 10**6,
    ],
    ids=lambda text: text[:12],
)
def test_limits(text):
    with pytest.raises(so.LimitError, match="limit"):
        so.System(text)


PIECES = [
    *"0129.+-*/^()[],;' \nteiak<π²",
    "sin(",
    "exp(",
    "sqrt(",
    "log(",
    "abs(",
    "mod(",
    "piecewise(",
    "1e",
    "max(",
    "inv(",
    "diag(",
    "[1 2;3 a]",
    "\\",
    "x=",
]


@pytest.mark.slow
@settings(max_examples=1500, derandomize=True, deadline=None, database=None)
@given(st.lists(st.sampled_from(PIECES), max_size=14).map("".join) | st.text(max_size=12))
def test_any_text_gives_a_matrix_or_a_model_error(text):
    with contextlib.suppress(so.ModelError):
        assert isinstance(so.System(text).A, sp.MatrixBase)


def test_importing_loads_no_heavy_library():
    code = "import sys, symobs; symobs.observer; print('matplotlib' in sys.modules, 'scipy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["False", "False"]
