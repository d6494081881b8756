"""The trusted base stays small, nothing else states a fact or a verdict, and no wrong guess misleads."""

import ast
import json
from fractions import Fraction
from pathlib import Path

import pytest
import sympy as sp
from click.testing import CliRunner
from flint import acb, arb, ctx

import symobs as so
from symobs.algebra.balls import Enclosed
from symobs.algebra.pieces import Piece
from symobs.cli.commands import symobs
from symobs.proof.kernel.loops import Flow
from symobs.proof.kernel.root_discs import discs_around_roots
from symobs.proof.kernel.steps import CheckedGuess, Smooth, Step
from symobs.proof.search.steps import Integrator
from symobs.proof.search.taylor import taylor_guess
from symobs.proof.verification import verify
from tests.judges import t

SOURCE = Path(so.__file__).parent
TREES = {
    path.relative_to(SOURCE).as_posix(): ast.parse(path.read_text("utf-8")) for path in SOURCE.rglob("*.py")
}
TRUSTED = ("proof/kernel/", "proof/extensions/")
MATHIEU = "[0 1; -1 + cos(2t)/4, -0.5]"


def calls(name):
    """(the name that is called, its keywords) for each call in a file."""
    for node in ast.walk(TREES[name]):
        if isinstance(node, ast.Call):
            yield ast.unparse(node.func), {keyword.arg for keyword in node.keywords}


def imported(name):
    nodes = (node for node in ast.walk(TREES[name]) if isinstance(node, ast.ImportFrom))
    return {alias.name for node in nodes if node.module.startswith("symobs.proof") for alias in node.names}


def test_the_kernel_has_under_2000_lines():
    lines = sum(len(path.read_text("utf-8").splitlines()) for path in (SOURCE / "proof/kernel").glob("*.py"))
    assert 1000 < lines < 2000


def test_only_trusted_code_builds_a_fact():
    classes = (x for name in TREES if name.startswith(TRUSTED) for x in ast.walk(TREES[name]))
    facts = {
        x.name
        for x in classes
        if isinstance(x, ast.ClassDef) and (ast.get_docstring(x) or "").startswith("A fact")
    }
    assert facts >= {"Transition", "Factors", "Polynomial", "Roots", "Spectrum", "Bound", "Decay"}
    for name in TREES:
        if not name.startswith(TRUSTED) and (known := facts & imported(name)):
            assert not known & {called for called, _ in calls(name)}, name


def test_no_other_package_builds_or_changes_a_verdict():
    wording = (name for name in TREES if name.count("/") == 1 and name.startswith("proof/"))
    for name in TREES.keys() - set(wording):
        for called, keywords in calls(name):
            assert called not in ("Certificate", "announced", "resting_on"), name
            assert not (called.endswith("replace") and keywords & {"verdict", "stable", "bound"}), name


def test_every_constant_with_its_own_balls_is_trusted_code():
    def kinds(base):
        return {kind for child in base.__subclasses__() for kind in (child, *kinds(child))}

    so.discretize(so.System("-1", "1", period=1), 2)
    assert {kind.__module__ for kind in kinds(Enclosed)} == {
        "symobs.algebra.constants",
        "symobs.algebra.roots",
        "symobs.proof.extensions.hold",
    }


def test_a_wrong_polynomial_gets_a_wide_enclosure_or_none():
    piece = Piece(sp.S.Zero, sp.S.One, sp.ImmutableMatrix([sp.cos(t)]))
    with ctx.workprec(130):
        step = Step(Smooth(piece), piece, Fraction(0), Fraction(1, 8))
        guess = taylor_guess(step.equation, 120, 400)
        guess.terms[2][0] += 1 << 100
        assert CheckedGuess(step, guess).transition().balls[0, 0].contains(arb(0.125).sin().exp())
        guess.terms[1][0] += 1 << 122
        assert CheckedGuess(step, guess).transition() is None


def test_wrong_roots_get_discs_that_hold_the_true_ones():
    discs = discs_around_roots([arb(2), arb(-3), arb(1)], [acb(7), acb(0, 1)])
    assert all(any(abs(root - centre) <= radius for centre, radius in discs) for root in (1, 2))


def test_steps_must_cross_the_period_of_their_own_loop():
    flow, other = (Flow(sp.ImmutableMatrix([x + sp.cos(t)]), 2 * sp.pi) for x in (-1, 1))
    steps = Integrator(2 * sp.pi, batch=False).enclosures(flow.pieces[0], 30)
    assert flow.factors([steps]).product[0, 0].overlaps((-2 * arb.pi()).exp())
    for block, given in ((flow, steps[1:]), (flow, steps[:-1]), (flow, steps[::-1]), (other, steps)):
        with pytest.raises(AssertionError):
            block.factors([given])


def held_feedback():
    return so.state_feedback(so.System("cos(t)", "1"), [-1]).sampled(12).certify(digits=8, rtol=1e-6)


@pytest.mark.parametrize(
    ("prove", "parts"),
    [
        (lambda: so.certify(so.DiscreteSystem([[[0.5]], [[1.5]]])), ""),
        (lambda: so.certify(so.System(MATHIEU)), "batch"),
        (lambda: so.certify(so.System("[0 1; -1 -1]"), bound=True), "batch"),
        (lambda: so.certify(so.System("a", C=1), L="a + 1", poles=[-1]), ""),
        (lambda: so.observer(so.System("a*cos(t)", C=1), ["p"]).certify(), "identity"),
        (lambda: so.certify(so.DescriptorSystem("[1 0; 0 0]", "[-2 1; 1 -1]")), "reduction"),
        (held_feedback, "batch hold"),
        (lambda: so.certify(so.System("-2 + w(t)"), over={"w(t)": (0, 1)}), "signals"),
    ],
)
def test_a_certificate_names_its_parts(prove, parts):
    certificate = prove()
    assert (certificate.verdict, certificate.parts) == ("proved", ("kernel", *parts.split()))
    assert f"Trusted parts: {', '.join(certificate.parts)}." in str(certificate)


def test_the_kernel_alone_verifies_multipliers_and_nothing_else(tmp_path, monkeypatch):
    path = tmp_path / "proof.json"
    so.certify(so.System(MATHIEU, C="[1 0]"), L="[1; 0]", rate=0.1, digits=10).save(path)
    assert json.loads(path.read_text())["parts"] == ["kernel", "batch"]
    so.certify(so.System(MATHIEU), bound=True, digits=5).save(tmp_path / "bound.json")
    monkeypatch.delattr("symobs.proof.extensions.batch.expansions.flows")
    result = CliRunner().invoke(symobs, ["verify", str(path), "--kernel"])
    assert result.exit_code == 0
    assert all(text in result.output for text in ("Trusted parts: kernel.", "rate: 1/10", "cos(2*t)", "L = "))
    assert CliRunner().invoke(symobs, ["verify", str(tmp_path / "bound.json"), "--kernel"]).exit_code == 3


def test_the_kernel_confirms_an_error_far_below_the_digits(tmp_path):
    so.observer(so.System(MATHIEU, C="[1 0]"), [-1, -2]).certify(digits=12).save(tmp_path / "proof.json")
    assert verify((tmp_path / "proof.json").read_text(), kernel_only=True)[1].verdict == "proved"


@pytest.mark.parametrize(
    "prove",
    [
        lambda plant: so.certify(plant, L="[1; 0]", digits=8),
        lambda plant: so.certify(plant, H="[-1; 0.1]", digits=8),
        lambda plant: so.observer(plant, [-3]).certify(digits=8),
        lambda plant: so.state_feedback(plant, [-3]).certify(digits=8),
    ],
)
def test_verify_reduces_the_descriptor_plant_that_the_user_gave(prove, tmp_path):
    plant = so.DescriptorSystem("[1 0; 0 0]", "[-1 1; 1, -2 - cos(t)]", "[1; 0]", "[1 0]")
    prove(plant).save(tmp_path / "proof.json")
    record = json.loads((tmp_path / "proof.json").read_text())
    fresh = verify(json.dumps(record))[1]
    assert record["problem"]["E"] == [["1", "0"], ["0", "0"]]
    assert fresh.verdict == "proved" and "reduction" in fresh.parts
    record["problem"]["E"][0][0] = "-1"
    assert verify(json.dumps(record))[1].verdict == "refuted"
