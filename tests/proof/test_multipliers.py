"""`floquet` and `certify` on systems whose multipliers are known."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from flint import ctx

import symobs as so
from tests.judges import assert_encloses, exactly
from tests.plants import COLANERI, MARKUS_YAMABE, MATHIEU, SHIFT, manufactured

exp, pi, R = sp.exp, sp.pi, sp.Rational

KNOWN = {
    "colaneri": (COLANERI, [1, exp(-48 * pi)]),
    "markus-yamabe": (MARKUS_YAMABE, [-exp(pi / 2), -exp(-pi)]),
    "kink": (so.System("abs(t - 1/3)", period=1), [exp(R(5, 18))]),
    "sign": (so.System("sign(sin(t) - 1/2)"), [exp(-2 * pi / 3)]),
    "clipped": (so.System("max(sin(t), 0) + min(cos(t), 0)/4"), [exp(R(3, 2))]),
    "staircase": (so.System("floor(3t) + ceil(2t)", period=1), [exp(R(5, 2))]),
    "rectified": (so.System("abs(cos(t))"), [exp(2)]),
    "near pole": (
        so.System("1/(1.0001 + cos(t))/100"),
        [exp(2 * pi / sp.sqrt(R(10001, 10000) ** 2 - 1) / 100)],
    ),
    "exponential": (so.System("exp(cos(t))"), [exp(2 * pi * sp.besseli(0, 1))]),
    "sawtooth": (so.System("exp(mod(t, 1))"), [exp(sp.E - 1)]),
    "root": (so.System("sqrt(2 + cos(t))"), [exp(4 * sp.sqrt(3) * sp.elliptic_e(R(2, 3)))]),
    "order": (so.DiscreteSystem(["[0 1; 0 0]", "[0 0; 1 0]", "[1 0; 0 2]"]), [2, 0]),
    "defective": (manufactured(np.random.default_rng(1), [[-1, 1], [0, -1]]), [exp(-2 * pi)] * 2),
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_multipliers(name):
    system, truths = KNOWN[name]
    assert_encloses(so.certify(system, digits=40), truths, 40)
    with mpmath.workdps(80):
        for found, truth in zip(so.floquet(system, digits=40).multipliers, truths, strict=True):
            assert abs(found - exactly(truth)) <= abs(found) * 1e-40


def test_a_multiplier_of_one_is_not_stable():
    certificate = so.certify(COLANERI)
    assert certificate.stable is not True
    assert certificate.verdict != "proved"
    assert so.certify(so.DiscreteSystem("[1 1; 0 0.5]")).stable is False
    assert so.certify(so.System("[0 1; -1 0]")).stable is False


@pytest.mark.parametrize(
    ("a", "q", "trace", "tolerance"),
    [("1", "0.1", "-2.02466691541594752516", 1e-20), ("-10.6067292355526479852024", "8", "2", 1e-18)],
)
def test_mathieu(a, q, trace, tolerance):
    system = MATHIEU.subs(a=a, q=q, zeta=0)
    with mpmath.workdps(50):
        assert abs(sum(so.floquet(system).multipliers) - mpmath.mpf(trace)) < tolerance
        assert (
            abs(sum(disc.center for disc in so.certify(system).multipliers) - mpmath.mpf(trace)) < tolerance
        )


def test_meissner():
    system = so.System("[0, 1; -1 + piecewise(1, t < pi/3, -1)/5, -0.4]", period="pi")
    with mpmath.workdps(40):
        exponents = [mpmath.mpc(real, 1) for real in ("-0.14798307933724506663", "-0.25201692066275493337")]
        assert max(abs(a - b) for a, b in zip(so.floquet(system).exponents, exponents, strict=True)) < 1e-20
    assert so.certify(system, poles=exponents, rtol=1e-19).verdict == "proved"


def test_kressner():
    last = "[9 4 1 4 3 4; 6 8 2 4 0 2; 0 7 4 4 6 6; 0 0 8 4 6 7; 0 0 0 8 9 3; 0 0 0 0 5 0]"
    system = so.DiscreteSystem([np.diag([0.1, 0.01, 0.001, 1, 1, 1])] * 19 + [last])
    pair = -1.3141804332034609 + 3.5142427201794828j
    truths = [
        15.628360866406922,
        pair,
        pair.conjugate(),
        9.0e-19,
        5.3333333333333333e-38,
        -6.5227272727272727e-57,
    ]
    np.testing.assert_allclose(np.array(so.floquet(system).multipliers, dtype=complex), truths, rtol=1e-14)
    assert so.certify(system, poles=truths, rtol=1e-14).verdict == "proved"


def test_monodromy_of_the_shift():
    found = so.floquet(so.observer(SHIFT, [-1, -2], method="shift").closed_loop).monodromy
    known = (
        "0.005422730098992533177747221 0.003251545653981794509353268 -0.005925478945474240605528347 "
        "-0.003551800024928335367825233"
    )
    with mpmath.workdps(40):
        assert max(abs(x - mpmath.mpf(y)) for x, y in zip(found, known.split(), strict=True)) < 1e-27


@pytest.mark.parametrize("check", [so.floquet, so.certify])
@pytest.mark.parametrize(
    ("entry", "time"), [("1/cos(t)", "pi/2"), ("sqrt(1 + cos(t))", "pi"), ("log(abs(sin(t)))", "0")]
)
def test_a_singular_time_is_named(check, entry, time):
    with pytest.raises(so.ModelError, match=f"t = {time}"):
        check(so.System(entry))


@pytest.mark.slow
def test_a_hopeless_period_ends():
    with pytest.raises(so.LimitError, match="Taylor steps"):
        so.floquet(so.System("-1/(1 + 1e-30 + cos(t))"), digits=5)


def test_the_precision_of_the_caller_is_kept():
    with mpmath.workdps(7), ctx.workprec(33):
        assert so.observer(SHIFT, [-1, -2]).certify(40).verdict == "proved"
        so.floquet(COLANERI)
        assert (mpmath.mp.dps, ctx.prec) == (7, 33)
