import json

import pytest
import sympy as sp

import symobs as so
from symobs.proof.verification import verify

S, DS = so.System, so.DiscreteSystem
a, b, d, e, k = sp.symbols("a b d e k")
PLANT = S("[0, 1 + e*cos(t); -k, 0]", "[0; k]", "[1 0]", assume="k > 0, abs(e) < 1")


def test_the_ways_to_write_an_assumption():
    assert PLANT.assume == (k > 0, abs(e) < 1) and "Assumes: k > 0, abs(e) < 1." in repr(PLANT)
    assert S("a*b", assume="0 < a <= max(1, b) and b != 0").assume[1:] == (a <= sp.Max(1, b), sp.Ne(b, 0))
    assert S("a*b", assume=[a > 0, "b ≥ 1"]) == S("a*b", assume=(a > 0, b >= 1)) != S("a*b")
    assert DS("a", assume="a > 0").assume == so.DescriptorSystem("1", "a", assume="a > 0").assume == (a > 0,)
    assert S.mechanical("a", 0, 1, assume="a > 0").assume == (a > 0,)
    assert so.discretize(S("a", 1, period=1, assume="a > 0"), 1).assume == (a > 0,)


def test_subs_keeps_what_is_still_open():
    assert PLANT.subs(k=2).assume == (abs(e) < 1,)
    assert PLANT.subs(k="a + 1", e=0.5).assume == (a + 1 > 0,)
    assert PLANT.subs(k=1, e="a*sin(t)").assume == (abs(a) < 1,)
    assert S("w(psi)", time="psi", assume="w(psi) > 0").subs(w="2 + sin(psi)").assume == ()


@pytest.mark.parametrize(
    "call",
    [
        lambda: PLANT.subs(k=0),
        lambda: PLANT.subs(e=-1),
        lambda: PLANT.subs(k="-a^2"),
        lambda: PLANT.subs(k="1 + sin(t)"),
        lambda: PLANT.subs(e="2*sin(t)"),
        lambda: PLANT.subs(k=1).subs(e=3),
        lambda: S("a*b", assume="a > b, b > 0").subs(a=-1),
        lambda: DS("h(k)", assume="h(k) > 0").subs(h="5 - k"),
    ],
)
def test_subs_refuses_values_that_break_it(call):
    with pytest.raises(so.ModelError, match="which these values break"):
        call()


@pytest.mark.parametrize(
    ("assume", "words"),
    [
        ("z > 0", "z, which is no parameter"),
        ("a", "write comparisons"),
        ("a = 1", "write comparisons"),
        ("a >", "write comparisons"),
        (3, "write comparisons"),
        ("a > t", "holds the time"),
        ("a > 1, a < 0", "holds for no values"),
    ],
)
def test_refusals(assume, words):
    with pytest.raises(so.ModelError, match=words):
        S("a", assume=assume)


def test_the_algebra_uses_it():
    assert so.stable_for(S("[0 1; -k, -a]", assume="k > 0")) == (a > 0)
    assert so.transition(S("[0 1; -k, 0]", assume="k < 0"))[0, 0].has(sp.cosh)
    assert so.canonical(PLANT, "observer").conditions == so.observability(PLANT).conditions == ()
    duty = S("piecewise(a, t < d, b)", period=1, assume="0 < d < 1")
    assert sp.expand(so.floquet(duty, exact=True).exponents[0] - a * d - b * (1 - d)) == 0


def test_a_problem_file_checks_its_values(tmp_path):
    path = tmp_path / "plant.toml"
    path.write_text('[system]\nA = "-a*k"\nassume = "k > 0, a > 0"\n[parameters]\nk = 2\n')
    assert so.load(path).system.assume == (a > 0,)
    path.write_text(path.read_text().replace("k = 2", "k = -2"))
    with pytest.raises(so.ModelError, match="holds for no values"):
        so.load(path)


MARKUS_YAMABE = "[-1 + a*cos(t)^2, 1 - a*sin(t)*cos(t); -1 - a*sin(t)*cos(t), -1 + a*sin(t)^2]"


def observer(A, C="[1 0]", **options):
    return so.observer(S(A, C=C, **options), [-1, -2], method="ackermann")


def test_a_design_solves_its_conditions():
    design = observer(MARKUS_YAMABE)
    assert design.valid_for() == (abs(a) < 2)
    assert "Rests on: abs(a) < 2." in str(design) and "is not 0" not in str(design)
    assert observer("[0 a; 0 0]").valid_for() == sp.Ne(a, 0)
    assert observer("[0, sqrt(a - 1); 0, 1/b]").valid_for() == (a > 1) & sp.Ne(b, 0)
    assert observer("[0 1; 0 0]").valid_for() is sp.true
    with pytest.raises(so.DesignError, match=r"design\.conditions"):
        so.observer(DS("[1, k + a; 0 1]", C="[1 0]"), [0, 0]).valid_for()


def test_a_design_drops_just_what_is_implied():
    design = observer(MARKUS_YAMABE, assume="0 < a < 2")
    assert design.conditions == () and design.valid_for() is sp.true
    assert "Assumes: 0 < a, a < 2." in str(design) and "It is assumed that" in design._repr_markdown_()
    assert design.closed_loop.assume == design.system.assume
    with pytest.raises(so.ModelError, match="a < 2"):
        design.subs(a=3)
    wider = observer(MARKUS_YAMABE, assume="0 < a <= 2")
    assert wider.conditions and wider.valid_for() == (a < 2)
    assert so.observer(DS("[1 h(k); 0 1]", C="[1 0]", assume="h(k) > 0"), [0, 0]).conditions == ()


def test_a_certificate_and_its_file_have_it_as_a_premise(tmp_path):
    certificate, path = observer(MARKUS_YAMABE, assume="abs(a) < 1").certify(), tmp_path / "proof.json"
    assert (certificate.verdict, certificate.conditions) == ("proved", (1 - abs(a) > 0,))
    assert "Rests on: abs(a) < 1." in str(certificate) and "assumptions" in certificate.parts
    certificate.save(path)
    record = json.loads(path.read_text())
    assert verify(json.dumps(record))[1].verdict == "proved"
    for part, key, value in (
        ("problem", "assume", []),
        ("problem", "assume", ["a < 3"]),
        ("claim", "conditions", []),
    ):
        assert verify(json.dumps(record | {part: record[part] | {key: value}}))[1].verdict == "undecided"


@pytest.mark.slow
def test_the_premise_passes_through_a_reduction(tmp_path):
    tied = so.DescriptorSystem(
        "[1 0 0; 0 1 0; 0 0 0]", "[0 a 0; cos(t) 0 1; 1 0 -b]", C="[1 0 0]", assume="a > 0, b > 1"
    )
    design = so.observer(tied, [-1, -2])
    assert design.conditions == ()
    for certificate in (design.certify(), so.certify(tied, L=design.gain, poles=[-1, -2])):
        assert (certificate.verdict, certificate.conditions) == ("proved", (a > 0, b - 1 > 0))
        certificate.save(tmp_path / "proof.json")
        assert verify((tmp_path / "proof.json").read_text())[1].verdict == "proved"


def test_no_value_outside_the_assumption_refutes():
    plant = S("[0 1; -abs(a) - cos(t), 0]", C="[1 0]", assume="a < 0")
    assert so.certify(plant, L="[3; 2 + a - cos(t)]", poles=[-1, -2]).verdict != "refuted"
