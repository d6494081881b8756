"""Every way to a certificate makes the checks of the main one."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from flint import acb, arb

import symobs as so
from symobs.algebra.balls import from_mpmath, to_mpmath
from symobs.proof.by_enclosure import enclosures
from symobs.proof.certificate import Certificate
from symobs.proof.decay_claims import with_rate

S, DS, DE = so.System, so.DiscreteSystem, so.DescriptorSystem


@pytest.mark.parametrize(
    ("plant", "poles", "rtol", "verdict"),
    [
        (S("1 + cos(1e11*t)"), [-1], 1e-9, "refuted"),
        (S("cos(1e11*t)"), [-1], 1e-9, "not proved"),
        (S("-1.01 + cos(1e11*t)"), [-1], 1e-9, "refuted"),
        (S("1 + cos(1e11*t)"), [0], 1e-9, "refuted"),
        (S("1 + cos(1e11*t)"), [2], 1e-9, "refuted"),
        (S("[-1 + cos(1e11*t), 1; -1, -1 + cos(1e11*t)]"), "-1±2i", 1e-9, "refuted"),
        (S("-1 + cos(1e11*t)"), [-1], 1e-9, "proved"),
        (S("cos(1e11*t)"), [0], 1e-9, "proved"),
        (DS("1.0002"), [0.9998], 1e-3, "refuted"),
        (DS("-0.99999"), [-0.9998], 1e-3, "refuted"),
        (DS("0.999801"), [0.9998], 1e-3, "proved"),
        (DS("1.5"), [0.5], 10, "refuted"),
        (S("[1e-12 1; -1 1e-12]"), "-1e-12±i", 1e-9, "refuted"),
        (S("[0 1; -1 0]"), "±i", 1e-9, "proved"),
    ],
)
def test_multipliers_near_the_border_are_held_to_their_exponents(plant, poles, rtol, verdict):
    found = so.certify(plant, poles=poles, rtol=rtol, digits=5).verdict
    assert found != "proved" if verdict == "not proved" else found == verdict


def test_a_counterexample_lies_within_the_conditions():
    plant = S("-1 + abs(a-1) + sqrt(a-1)", C=1)
    assert so.certify(plant, L="a - 1 + sqrt(a-1)", poles=[-1]).verdict != "refuted"
    wrong = so.certify(plant, L="2a - 2 + sqrt(a-1)", poles=[-1])
    assert wrong.verdict == "refuted" and sp.Rational(wrong.reason.split()[3].rstrip(",")) >= 1


@pytest.mark.slow
def test_a_witness_lies_within_the_conditions_at_all_times():
    plant = S("0.5 - a + sqrt(a + cos(t))", C=1)  # the loop is unstable only where the plant is not real
    assert so.certify(plant, L="sqrt(a + cos(t))", over={"a": (0, 2)}, budget=2).verdict == "undecided"


def test_a_box_is_of_constant_parameters():
    found = so.certify(S("[0 1; -a, -0.1]"), over={"a": (0.5, 1.5)})
    assert found.verdict == "proved" and "constant a" in found.reason


def test_a_discrete_descriptor_plant_on_an_interval():
    design = so.kalman(DE("[1 0; 0 0]", ["[0.5 1; 1 -1]", "[0.3 1; 1 -1]"], C="[1 0]"), 1, 1, interval=(0, 4))
    ordinary = so.kalman(DS(["[1.5]", "[1.3]"], C=1), 1, 1, interval=(0, 4))
    assert [L[0] for L in design.gain] == [L[0] for L in ordinary.gain]
    transition = np.prod([a - float(L[0]) for a, L in zip([1.5, 1.3] * 2, design.gain, strict=True)])
    certificate = design.certify()
    assert certificate.verdict == "proved" and certificate.stable is None
    assert float(certificate.multipliers[0].center) == pytest.approx(transition)


def test_a_reduction_on_an_interval_says_nothing_of_stability():
    plant = DE("[cos(t) 0; 0 0]", "[cos(t) 0; 0 1]", C="[1 0]")  # E loses its rank at pi/2
    certificate = so.observer(plant, [-1], interval=(0, 1)).certify()
    assert (certificate.verdict, certificate.stable) == ("proved", None)


def test_a_designs_own_poles_are_not_input():
    certificate = so.kalman(DS(["[0.01]"] * 1999 + ["[0.02]"], C=1), 1, 1).certify()
    assert certificate.verdict == "proved" and certificate.multipliers[0].center < mpmath.mpf("1e-4000")


def test_an_infinite_disc_stays_infinite():
    assert not any(from_mpmath(x).is_finite() for x in (mpmath.inf, -mpmath.inf, mpmath.nan))
    assert not any(mpmath.isfinite(to_mpmath(x)) for x in (arb.pos_inf(), arb.nan(), arb(0, arb.pos_inf())))
    discs = enclosures([(acb(0), arb.pos_inf()), (acb(arb.nan()), arb.nan())])
    assert all(1e300 in disc and disc.radius == mpmath.inf for disc in discs)
    assert with_rate(Certificate("proved", "", discs, period=sp.S.One), sp.S.One).verdict == "undecided"
