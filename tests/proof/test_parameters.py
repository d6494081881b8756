"""A claim proved with parameters survives any values that meet its conditions."""

import numpy as np
import pytest
import sympy as sp

import symobs as so

t = sp.Symbol("t")
VALUES = [-2, -1, sp.Rational(-1, 2), 0, sp.Rational(1, 2), 1, 2]
CONSTANTS = "a b a*b a-b a+1 a^2 1/a sqrt(a) sqrt(a*b) log(b) abs(a) asin(a) sign(a) a^b floor(a) 2".split()
WAVES = ["cos({}*t)", "sin({}*t + b)", "cos({}*t)^2 - 1/2", "{}*sin(t)"]
COUPLINGS = [
    *WAVES,
    *"exp(-t) {} exp({}*t) 1/({}+cos(t)) 1/(1+{}*t) 1/({}+exp(-t)) 1/(1+{}*exp(t)) atan({}*t)".split(),
    *"mod(t,{}) sqrt({}+cos(t)) exp(cos({}*t)) t/(1+{}*t^2) tan({}*t) exp(t)/(1+({})^2*exp(t))".split(),
]


def random_claim(random):
    """(plant, gain, poles) of a loop that is triangular, or that a design makes constant."""

    def pick(forms):
        return str(random.choice(forms)).format(f"({random.choice(CONSTANTS)})")

    if random.random() < 0.6:
        return so.System(f"[-1 + 3*({pick(WAVES)}), {pick(COUPLINGS)}; 0, -2]"), None
    plant = so.System(
        f"[0, {pick(['{}', '1', '{} + cos(t)'])}; {pick(COUPLINGS)}, 0]", f"[0; {pick(['{}'])}]"
    )
    return plant, so.state_feedback(plant, [-1, -2], method="ackermann").gain


def meets(condition, values):
    """Whether a condition holds with a margin at many times."""
    side = condition.lhs.xreplace(values)
    if side.has(sp.zoo, sp.nan, sp.I) or not all(x.is_real for x in side.atoms(sp.Function) if x.is_number):
        return False
    if side.is_number:
        return bool(side.is_real and condition.func(side, 0))
    with np.errstate(all="ignore"):
        samples = sp.lambdify(t, side)(np.linspace(0, 100, 40001))
    return bool((samples > 1e-2).all() or (isinstance(condition, sp.Ne) and (samples < -1e-2).all()))


def check_claim(seed):
    """The number of values at which a proved claim was checked."""
    random = np.random.default_rng(seed)
    try:
        plant, gain = random_claim(random)
        certificate = so.certify(plant, K=gain, poles=[-1, -2])
    except so.SymobsError:
        return 0
    checked = 0
    for _ in range(5 if certificate.verdict == "proved" else 0):
        values = {sp.Symbol(name): sp.S(VALUES[random.integers(len(VALUES))]) for name in plant.parameters}
        if not all(meets(condition, values) for condition in certificate.conditions):
            continue
        # The conditions must keep the plant and the gain real and finite, so nothing here may be refused.
        special = plant.subs(values)
        again = so.certify(special, K=gain and gain.xreplace(values), poles=[-1, -2], digits=3)
        assert again.verdict != "refuted" and again.stable is not False, (plant, values, again)
        if gain is None and special.A[0, 1].has(t):  # the coupling must not move an exponent
            assert abs(special.A[0, 1].subs(t, 60.1)) < 1e6, (plant, values)
        checked += 1
    return checked


@pytest.mark.slow
@pytest.mark.parametrize("batch", range(3))
def test_a_proof_with_parameters_survives_their_values(batch):
    assert sum(check_claim(seed) for seed in range(15 * batch, 15 * batch + 15)) > 5


def test_an_identity_does_not_rest_on_its_frequency():
    plant = so.System("[0 1; (g - a*w^2*cos(w*t))/l, -c]", C="[1 0]")
    certificate = so.observer(plant, ["-p", "-p"]).certify()
    assert certificate.verdict == "proved" and [str(x.lhs) for x in certificate.conditions] == ["l"]
