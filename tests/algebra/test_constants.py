"""Signs and branches of constants come from balls. mpmath at 1500 digits is the judge."""

import pickle

import mpmath
import pytest
import sympy as sp

import symobs as so
from symobs.algebra.constants import applied, guarded, substituted
from symobs.proof.verification import verify

a, t = sp.symbols("a t")
SMALL = "acos(0.9999999999)"  # 1.4e-5, which sympy estimates as 0
DEEP = "(1e400*(cos(1e-200) - 1) + 0.25)"  # -0.25, after 400 digits have cancelled


def small():
    return mpmath.acos(mpmath.mpf("0.9999999999"))


def entry(text):
    return so.System(text).A[0]


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        (f"abs(1e6*{SMALL} - 1)", lambda: 10**6 * small() - 1),
        (f"sign(1e6*{SMALL} - 1)", lambda: 1),
        (f"heaviside(1e6*{SMALL} - 1)", lambda: 1),
        (f"max(1e6*{SMALL}, 1, 2)", lambda: 10**6 * small()),
        (f"min(1e6*{SMALL}, 1)", lambda: 1),
        (f"floor(1e6*{SMALL})", lambda: 14),
        (f"ceil(-1e6*{SMALL})", lambda: -14),
        (f"mod(1e6*{SMALL}, 3)", lambda: 10**6 * small() - 12),
        (f"sqrt((1e6*{SMALL} - 1)^2)", lambda: 10**6 * small() - 1),
        (f"atan({SMALL})", lambda: mpmath.atan(small())),
        (f"acos(cos(1e6*{SMALL}))", lambda: mpmath.acos(mpmath.cos(10**6 * small()))),
        ("abs(sec(19*pi/500 - 26944))", lambda: abs(mpmath.sec(19 * mpmath.pi / 500 - 26944))),
        ("abs(1e60*log(1 + 1e-50*sqrt(2)) - 1)", lambda: 10**10 * mpmath.sqrt(2) - 1),
        (f"abs({DEEP}^3)", lambda: mpmath.mpf(1) / 64),
        (f"abs(log(-{DEEP}))", lambda: mpmath.log(4)),
        ("floor(log(8)/log(2))", lambda: 3),
        ("sign(cos(1)^2 + sin(1)^2 - 1)", lambda: 0),
    ],
)
def test_a_constant_has_its_true_value(text, truth):
    with mpmath.workdps(1500):
        expected = float(truth())
    assert float(entry(text)) == pytest.approx(expected, rel=1e-12)


def test_a_constant_factor_keeps_its_sign_beside_time():
    assert float(entry(f"abs((1e6*{SMALL} - 1)*t)").subs(t, 1)) == pytest.approx(13.142135623848802)
    assert float(entry(f"abs({DEEP}*t)").subs(t, 1)) == pytest.approx(0.25)


def test_values_are_put_in_by_the_same_rules():
    x = {a: sp.Rational(9999999999, 10**10)}
    gap = 10**6 * sp.acos(a) - 1
    assert float(substituted(sp.Abs(gap), x)) == pytest.approx(13.142135623848802)
    assert substituted(gap > 0, x) == sp.true
    assert substituted(sp.Matrix([sp.Piecewise((t, gap > 0), (0, True))]), x) == sp.Matrix([t])
    assert applied(sp.sign, guarded(gap.xreplace(x))) == 1


def test_a_sealed_constant_prints_and_pickles_as_its_formula():
    value = entry(f"2*{SMALL}^2")
    assert str(value) == "2*acos(9999999999/10000000000)**2"
    assert sp.lambdify([], value)() == pytest.approx(4e-10, rel=1e-5)
    assert pickle.loads(pickle.dumps(value)) == value


def test_harmless_constants_stay_as_sympy_writes_them():
    assert entry("tan(1) + acos(0.5) + log(0.99) + abs(1 - sqrt(2))") == (
        sp.tan(1) + sp.pi / 3 + sp.log(sp.Rational(99, 100)) + sp.sqrt(2) - 1
    )


@pytest.mark.parametrize(
    "text",
    [
        f"abs(1e6*{SMALL} - 1) + cos(t)",
        "abs(sec(19*pi/500 - 26944)) + cos(t)",
        "1e5*atan(acos(0.99999999)) - 1 + cos(t)",
    ],
)
def test_an_unstable_plant_with_an_awkward_constant_is_refuted(text, tmp_path):
    certificate = so.certify(so.System(text))
    assert certificate.verdict == "refuted"
    certificate.save(tmp_path / "saved.json")
    assert verify((tmp_path / "saved.json").read_text())[1].verdict == "refuted"


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("abs(-2exp(a))", 2 * sp.exp(a)),
        ("abs(exp(-t)*cos(t))", sp.exp(-t) * abs(sp.cos(t))),
        ("abs(2^t)", 2**t),
    ],
)
def test_an_exponential_is_positive(text, truth):
    assert entry(text) == truth
