import mpmath
import pytest
import sympy as sp

import symobs as so
from tests.judges import assert_encloses, exactly
from tests.plants import (
    DISCRETE,
    DISCRETE_POLES,
    MARKUS_YAMABE,
    MATHIEU,
    SHIFT,
    SHIFT_H,
    SHIFT_H_PRINTED,
    chain,
)

TARGETS = [sp.exp(-2 * sp.pi), sp.exp(-4 * sp.pi)]


@pytest.mark.slow_except("50")
@pytest.mark.parametrize("digits", [50, 300])
def test_the_shift_is_proved(digits):
    certificate = so.certify(SHIFT, H=SHIFT_H, poles=[-1, -2], digits=digits)
    assert (certificate.verdict, certificate.stable) == ("proved", True)
    assert certificate.error < mpmath.mpf(10) ** -digits
    assert_encloses(certificate, TARGETS, digits)


def test_the_printed_shift_is_refuted():
    certificate = so.certify(SHIFT, H=SHIFT_H_PRINTED, poles=[-1, -2])
    assert (certificate.verdict, certificate.stable) == ("refuted", False)
    assert float(certificate.multipliers[0].center) == pytest.approx(2655.627, abs=1e-3)


def test_a_tiny_error_is_seen():
    H = SHIFT_H.replace("[2 ", "[2 + 1e-20 ")
    assert so.certify(SHIFT, H=H, poles=[-1, -2]).verdict == "proved"
    assert so.certify(SHIFT, H=H, poles=[-1, -2], rtol=1e-30).verdict == "refuted"


def test_the_other_sign_convention_is_pointed_out():
    certificate = so.certify(SHIFT, L=SHIFT_H, poles=[-1, -2])
    assert certificate.verdict == "refuted"
    assert "other sign convention" in certificate.reason


def test_poles_pair_off_one_to_one():
    assert so.certify(so.System("[-1 0; 0 -2]"), poles=[-1, -1]).verdict == "refuted"


@pytest.mark.parametrize(
    ("gain", "largest"),
    [
        ([[-1.9047, 1.2999, 0.3712], [3.4261, 6.7995, -0.0732], [0.7874, -7.2746, 0.2120]], -52.408),
        ([[-2.2170, 1.1513, 0.3406], [0.1512, 0.1517, -0.1218], [0.6359, -0.2399, 0.0857]], 0.74942),
    ],
)
def test_the_printed_discrete_gains_are_refuted(gain, largest):
    for steps in (gain, [sp.Matrix(step) for step in gain]):
        certificate = so.certify(DISCRETE, L=steps, poles=DISCRETE_POLES)
        assert (certificate.verdict, certificate.stable) == ("refuted", abs(largest) < 1)
        assert float(certificate.multipliers[0].center) == pytest.approx(largest, rel=1e-4)


def test_a_symbolic_gain_is_proved_by_its_identity():
    L = "[-p1 - p2 - 2zeta; (p1 + 2zeta)*(p2 + 2zeta) - a + 2q*cos(2t)]"
    certificate = so.certify(MATHIEU, L=L, poles=["p1", "p2"])
    assert (certificate.verdict, certificate.stable) == ("proved", None)
    assert so.certify(MATHIEU, L=L.replace("- a", "+ a"), poles=["p1", "p2"]).verdict == "refuted"


def test_the_identity_keeps_track_of_the_sign_of_a_multiplier():
    assert so.observer(MARKUS_YAMABE, ["p+i"], method="shift", modes=[2]).certify().verdict == "proved"
    assert so.observer(MARKUS_YAMABE, ["p"], method="shift", modes=[2]).certify().verdict == "refuted"


def test_without_a_period_boundedness_must_be_proven():
    bounded = so.observer(so.System("[0, 1; exp(-t), 0]", C="[1 0]"), [-1, -2])
    assert (bounded.certify().verdict, bounded.certify().stable) == ("proved", True)
    growing = so.state_feedback(so.System("0", "1 + t"), [-1])
    assert growing.certify().verdict == "proved" and "need not be uniform" in growing.certify().reason
    assert (
        so.certify(so.System("-1 + 2t*cos(t^2)*t + sin(t^2)", "1"), K="0", poles=[-1]).verdict == "undecided"
    )
    unbounded = so.certify(so.System("0", "exp(2t)"), K="-exp(-2t)", poles=[-1])
    assert (unbounded.verdict, unbounded.stable) == ("refuted", False)


def test_rounding_to_doubles_is_reported():
    A = "[0 0.4 0 0; 0 0 0.345 0; 0, -0.524/d, -0.465/d, 0.262/d; 0, 0, 0, -1/d]"
    design, d = so.state_feedback(so.System(A, "[0; 0; 0; 1/d]"), [-1, -1, -3, -4]), sp.Symbol("d")
    assert (
        sp.expand(design.gain[0] - 1000000 * d**2 / 3013)
        == sp.expand(design.gain[3] - (1800 * d - 293) / 200)
        == 0
    )
    certificate = design.subs(d=1e-6).certify()
    assert (certificate.verdict, certificate.rounding.verdict) == ("proved", "refuted")
    assert 1e-3 < certificate.rounding.error < 3e-3
    assert "rounded to doubles" in str(certificate)


@pytest.mark.parametrize("digits", [3, 20, 60])
def test_printed_discs_still_hold_the_truth(digits):
    certificate = so.certify(SHIFT, H=SHIFT_H, digits=digits)
    with mpmath.workdps(100):
        for disc, truth in zip(certificate.multipliers, TARGETS, strict=True):
            centre, radius = map(mpmath.mpf, disc.printed(digits))
            assert abs(centre - exactly(truth)) <= radius < centre * mpmath.mpf(10) ** (1 - digits)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"L": SHIFT_H, "H": SHIFT_H}, "both given"),
        ({"L": "[1; 2; 3]"}, "L is 3 by 1"),
        ({"K": "[1 2]"}, "needs the matrix B"),
        ({"poles": [-1]}, "is 1 pole for 2 states"),
        ({"digits": 0}, "digits"),
        ({"rtol": -1}, "rtol"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(so.ModelError, match=message):
        so.certify(SHIFT, **options)


@pytest.mark.slow
def test_a_long_exact_gain_is_proved_by_its_identity_and_integration_agrees():
    design = so.state_feedback(chain(5), [-1, "-2+i/3", "-2-i/3", -3, -4], method="ackermann")
    certificate = design.certify()
    integrated = so.certify(design.closed_loop, digits=5).multipliers
    assert (certificate.verdict, certificate.error, certificate.stable) == ("proved", 0, True)
    assert all(disc.center in wide for disc, wide in zip(certificate.multipliers, integrated, strict=True))
