import pickle

import numpy as np
import pytest
import sympy as sp

import symobs as so
from tests.judges import assert_places, assert_same, t
from tests.plants import DOUBLE_ZERO, LTV, MARKUS_YAMABE, MATHIEU, SHIFT, TWO_OUTPUTS, chain, manufactured

R = sp.Rational


def assert_value(gain, time, decimals):
    assert max(abs(x - R(y)) for x, y in zip(gain.subs(t, time).evalf(40), decimals, strict=True)) < 1e-18


def test_ltv_observer():
    design = so.observer(LTV, [-1, -2], method="ackermann")
    assert design.gain.subs(t, 0) == sp.Matrix([R(1, 4), R(-17, 16)])
    assert_value(design.gain, 1, ["-0.042651722761532783906", "0.26328031082879472197"])
    assert sum(map(sp.count_ops, design.gain)) <= 70
    assert list(design.steps) == ["U_c", "c_0", "c_1", "c_2", "T", "d", "A_star", "P", "F_star"]
    assert design.H == -design.gain == design.steps["d"].T
    assert pickle.loads(pickle.dumps(design)).steps["T"] == design.steps["T"]
    assert_places(design)


def test_markus_yamabe():
    design = so.observer(MARKUS_YAMABE, [-1, -2], method="ackermann")
    assert_value(design.gain, 1, ["4.4627905569342774780", "17.454690125849814860"])


def test_symbolic_gain():
    a, q, zeta, p1, p2 = sp.symbols("a q zeta p1 p2")
    design = so.observer(MATHIEU, [p1, p2])
    assert_same(
        design.gain, [-p1 - p2 - 2 * zeta, (p1 + 2 * zeta) * (p2 + 2 * zeta) - a + 2 * q * sp.cos(2 * t)]
    )
    assert_places(design.subs(a=1, q=0.5, zeta=0.1, p1="-1+0.5i", p2="-1-0.5i"))


def test_an_undefined_function():
    design = so.observer(so.System("[0, 1; a(t), b(t)]", C="[1 0]"), [-1, -2])
    assert design.gain.has(sp.Derivative)
    assert_places(design.subs(a="cos(t)", b="sin(t)"))


def test_constant_plants():
    assert list(so.observer(so.System("[0 1; 0 -0.575]", C="[1 0]"), [-22, -22]).gain) == [
        R(1737, 40),
        R(734449, 1600),
    ]
    assert list(so.state_feedback(so.System("[0 1; 100 0]", "[0; 1]"), "-20±10i").gain) == [600, 40]


def test_a_condition_is_listed_and_kept():
    design = so.observer(so.System("[0 a; 0 0]", C="[1 0]"), [-1, -2])
    assert design.conditions == (sp.Ne(sp.Symbol("a"), 0),)
    with pytest.raises(so.DesignError, match="a is not 0"):
        design.subs(a=0)


@pytest.mark.parametrize(("plant", "time"), [(SHIFT, "pi/4"), (DOUBLE_ZERO, "t = 0")])
def test_a_singular_time_is_named(plant, time):
    with pytest.raises(so.DesignError, match=time):
        so.observer(plant, [-1, -2], method="ackermann")


def test_an_interval_avoids_a_singular_time():
    design = so.state_feedback(LTV, [-1, -2], method="ackermann", interval=(0, 3))
    T, loop = design.steps["T"], design.closed_loop.A
    assert_same(T.diff(t) + T * loop, sp.Matrix([[0, 1], [-2, -3]]) * T)
    assert (design.certify().verdict, design.certify().stable) == ("proved", None)


def test_growth():
    with pytest.raises(so.DesignError, match="exponentially"):
        so.state_feedback(so.System("0", "exp(2t)"), [-1])
    assert "polynomial" in so.state_feedback(so.System("0", "1 + t"), [-1]).conditions[0]


@pytest.mark.parametrize("poles", [[-1, -1, -1, -1], ["-1±0.2i", "-0.5±0.3i"], [-0.5, -1, "-1±0.1i"]])
def test_two_outputs(poles):
    assert_places(so.observer(TWO_OUTPUTS, poles, method="ackermann"))


def test_chain():
    assert_places(so.state_feedback(chain(3), [-0.2, -0.4, -0.6], method="ackermann"))


@pytest.mark.slow_except("4", "0", "6")
@pytest.mark.parametrize("seed", range(8))
def test_manufactured_plants(seed):
    random = np.random.default_rng(seed)
    n, channels = 2 + seed % 2, 1 + (seed % 4 == 3)
    A, B = random.integers(-9, 10, (n, n)) / 8, random.integers(1, 9, (n, channels))
    plant = manufactured(random, A.tolist(), B.tolist(), B.T.tolist())
    design = (so.observer, so.state_feedback)[seed // 4](
        plant, ["-0.3±0.2i", -0.5][: n - 1], method="ackermann"
    )
    assert_places(design)


@pytest.mark.parametrize(
    ("poles", "options", "message"),
    [
        ([-1], {}, "is 1 pole for 2 states"),
        (["-1+0.3i", -1], {}, "no partner"),
        ([-1, np.nan], {}, "Pole 2"),
        ([-1, -2], {"method": "ackerman"}, "did you mean ackermann"),
        ([-1, -2], {"intervall": (0, 1)}, "did you mean interval"),
        (None, {}, "poles"),
        (None, {"decay": "1e400"}, "limit"),
    ],
)
def test_bad_requests(poles, options, message):
    with pytest.raises(so.ModelError, match=message):
        so.observer(LTV, poles, **options)
