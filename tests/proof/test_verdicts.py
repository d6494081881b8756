"""A verdict is about the loop, the times and the gain that the user named, also after it is saved."""

import json

import pytest

import symobs as so
from symobs.cli.reports import certificate_data
from symobs.formulas.chain import chain_of
from symobs.formulas.typed_gains import read_gain
from symobs.proof.verification import verify


@pytest.mark.parametrize(("A", "B", "K"), [("0", "1/(t + 1)", "t + 1"), ("sqrt(t)", "sqrt(t) + 1", "1")])
def test_a_fault_before_time_0_does_not_cancel_in_the_loop(A, B, K):
    plant = so.System(A, B)
    assert so.certify(plant, K=K, poles=[-1], interval=(0, 1)).verdict == "proved"
    assert so.certify(plant, K=K, poles=[-1], interval=(-2, 1)).verdict == "undecided"


def test_nor_does_it_over_a_box():
    with pytest.raises(so.ModelError, match="no real value"):
        so.certify(so.System("sqrt(t) - k", "sqrt(t) + 1"), K="1", over={"k": (0, 1)}, interval=(-2, "inf"))


def test_a_fault_of_a_descriptor_plant_does_not_cancel_in_the_loop():
    E = "[1 0; 0 0]"
    with pytest.raises(so.ModelError, match="infinite"):
        so.certify(so.DescriptorSystem(E=E, A="[tan(t) 0; 0 -1]", B="[tan(t) + 1; 0]"), K="[1 0]")
    found = so.certify(so.DescriptorSystem(E=E, A="[0 0; 0 -1]", B="[1/b; 0]"), K="[b b]", poles=[-1])
    assert found.verdict == "proved" and list(map(str, found.conditions)) == ["Ne(b, 0)"]


def test_a_discrete_bound_covers_the_horizon_and_no_more():
    design = so.lqr(so.DiscreteSystem("2", "1"), 0.01, 1, interval=(1, 4))
    found = design.certify(bound=True)
    assert (found.verdict, found.stable, found.interval) == ("proved", None, (1, 4))
    steps = design.closed_loop.A
    growth = float(steps[1 % len(steps)][0] * steps[2 % len(steps)][0] * steps[3 % len(steps)][0])
    assert 1 < growth <= found.bound[0] < 1.3 * growth


def test_a_design_for_an_interval_says_nothing_of_stability():
    design = so.lqr(so.System("1", "1"), 0.01, 1, interval=(0, 1))
    for found in (design.certify(bound=True), design.rounded(tol=1e-3).certify()):
        assert (found.verdict, found.stable) == ("proved", None)


def saved(certificate, tmp_path):
    certificate.save(path := tmp_path / "proof.json")
    return json.loads(path.read_text(encoding="utf-8"))


def verdict_of(record):
    return verify(json.dumps(record))[1].verdict


def test_a_design_by_decay_saves_its_rate(tmp_path):
    record = saved(so.observer(so.DiscreteSystem(["2", "3"], C="1"), decay=0.5).certify(), tmp_path)
    assert (record["claim"]["rate"], verdict_of(record)) == ("1/2", "proved")


def test_a_file_is_never_of_another_claim(tmp_path):
    with pytest.raises(so.ModelError, match="bound=True"):
        saved(so.state_feedback(so.DiscreteSystem("2", "1"), decay=0.1, interval=(0, 3)).certify(), tmp_path)
    record = saved(so.lqr(so.DiscreteSystem("2", "1"), 0.01, 1, interval=(0, 3)).certify(), tmp_path)
    assert record["claim"]["bound"] and verdict_of(record) == "proved"
    record = saved(
        so.certify(so.DescriptorSystem(E="[1 0; 0 0]", A="[-1 0; exp(2t) -1]"), poles=[-1]), tmp_path
    )
    record["claim"] |= {"verdict": "proved", "stable": True}
    assert verdict_of(record) == "undecided"  # its second state grows


def test_a_saved_chain_keeps_the_plant_that_it_was_made_for(tmp_path):
    gain = chain_of(read_gain(so.System("2", C="1"), "observer", "x = A*C\nL = x + C", "L"))  # 3
    record = saved(so.certify(so.System("5", C="1"), L=gain, poles=[2]), tmp_path)
    assert record["claim"]["verdict"] == verdict_of(record) == "proved"


def test_a_recursion_is_saved_without_its_expansion(tmp_path):
    rocket = so.System("[-a(t), -b(t), 0; 0 0 1; c(t), d(t), 0]", "[-f(t); 0; -g(t)]")
    record = saved(so.state_feedback(rocket, [-1, -2, "p"], interval=(0, 1)).certify(), tmp_path)
    assert not record["hints"] and verdict_of(record) == "proved"


@pytest.mark.parametrize(
    ("part", "change"),
    [
        ("problem", {"E": [["-1"]]}),
        ("problem", {"kind": "descriptor"}),
        ("problem", {"period": 2}),
        ("claim", {"Poles": ["0.1"]}),
    ],
)
def test_verify_passes_over_nothing_in_a_file(part, change, tmp_path):
    record = saved(so.certify(so.DiscreteSystem("0.5")), tmp_path)
    with pytest.raises(so.ModelError, match="certificate"):
        verdict_of(record | {part: record[part] | change})


def test_stability_is_not_confirmed_without_its_conditions(tmp_path):
    record = saved(so.certify(so.System("-1 + 2cos(w*t)"), poles=[-1]), tmp_path)
    record["claim"] |= {"verdict": "undecided", "conditions": []}
    assert verdict_of(record) == "undecided"


def test_a_rate_is_not_confirmed_by_a_slower_bound(tmp_path):
    record = saved(so.certify(so.System("t - 1"), bound=True, interval=(0, 3), rate="1/3"), tmp_path)
    assert verdict_of(record) == "proved"
    record["claim"]["rate"] = "50"
    assert verdict_of(record) == "undecided"


@pytest.mark.parametrize(("A", "verdict"), [("t", "proved"), ("exp(3t)", "undecided")])
def test_coupling_that_grows_exponentially_takes_the_poles_from_a_controller(A, verdict):
    plant = so.System(A, "1", "1")
    found = so.controller(so.observer(plant, -2), so.state_feedback(plant, -1)).certify()
    assert (found.verdict, found.stable) == (verdict, None)


def test_a_loop_that_happens_to_be_constant_refutes_no_poles_on_a_finite_span():
    design = so.observer(so.System("[0 1; -t 0]", C="[exp(t) 0]"), [-1, -2], interval=(0, 1))
    assert design.certify().verdict == "proved"  # its eigenvalues are -2 and -3
    found = so.certify(so.System("1 + cos(t)"), poles=[-1], interval=(0, 3))
    assert found.verdict == "undecided" and found.multipliers


def test_a_formula_is_the_same_gain_on_another_plant():
    formula = chain_of(read_gain(so.System("2", C="1"), "observer", "x = A*C\nL = x + C", "L"))
    assert so.certify(so.System("5", C="1"), L=formula, poles=[2]).verdict == "proved"
    assert so.certify(so.System("5", C="1"), L=str(formula), poles=[-1]).verdict == "proved"


@pytest.mark.parametrize(
    ("A", "period", "ends"),
    [("-1 + 2cos(sqrt(k)*t)", None, (-1, -1)), ("piecewise(-1, t < 1/k, -2)", 2, (0, 0))],
)
def test_a_box_of_one_value_at_which_there_is_no_plant_is_refused(A, period, ends):
    with pytest.raises(so.ModelError, match="no real"):
        so.certify(so.System(A, period=period), over={"k": ends})


def test_a_witness_is_a_value_at_which_the_plant_is_real():
    assert so.certify(so.System("-1 - log(k)^2"), over={"k": (-2, -1)}, budget=0.3).verdict == "undecided"


def test_a_frequency_of_0_at_the_centre_of_a_box_is_a_witness():
    assert so.certify(so.System("-1 + 2cos(w*t)"), over={"w": (-1, 1)}).witness == {"w": 0}


def test_a_bound_in_json_names_its_interval_and_its_scale():
    found = certificate_data(so.certify(so.System("t"), bound=True, interval=(0, 1), scale=[2]))
    assert found["bound"] and (found["interval"], found["scale"]) == (["0", "1"], ["2"])
