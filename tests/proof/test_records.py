"""A saved certificate verifies, and one that was altered does not."""

import json

import pytest
import sympy as sp
from click.testing import CliRunner

import symobs as so
from symobs.cli.commands import symobs
from tests.plants import SHIFT, SHIFT_H

MATHIEU = so.System("[0 1; -a + cos(2t), -0.2]", C="[1 0]")


def verified(path):
    result = CliRunner().invoke(symobs, ["verify", str(path)], catch_exceptions=False)
    return result.exit_code, result.output


@pytest.mark.parametrize(
    ("prove", "status"),
    [
        (lambda: so.certify(SHIFT, H=SHIFT_H, poles=[-1, -2], bound=True, scale=[1, 2]), 0),
        (lambda: so.certify(SHIFT, L=SHIFT_H, poles=[-1, -2], digits=4), 1),
        (lambda: so.certify(so.System("[0 1; -2 -2]"), poles="-1±i", rate="1/pi"), 0),
        (lambda: so.certify(so.System("[0, 1; -1 + piecewise(1, t < 1, -1)/5, -0.4]", period="pi")), 0),
        (lambda: so.certify(so.System("[-1 + cos(i*t), sqrt(e); 0, -2]"), poles=[-1, -2]), 0),
        (lambda: so.observer(MATHIEU, ["p", "-1"]).certify(), 0),
        (
            lambda: so.observer(so.System("[0 1; -t, 0]", C="[1 + t, 0]"), "-1±i", interval=(0, 2)).certify(
                bound=True
            ),
            0,
        ),
        (lambda: so.observer(so.load(example="discrete-periodic").system, [0.1, 0.2, 0]).certify(), 0),
        (lambda: so.observer(MATHIEU.subs(a=1), [-1, -2], method="harmonic", digits=12).certify(12), 0),
        (lambda: so.observer(so.System("[0 1 0; 0 0 1; -1 -2 -1]", C="[0 0 0]"), []).certify(), 0),
        (lambda: so.certify(MATHIEU, over={"a": (2, 3)}, rate=0.05), 0),
        (lambda: so.certify(MATHIEU, over={sp.Symbol("a"): (0.5, 3)}), 1),
    ],
)
def test_a_saved_certificate_verifies(prove, status, tmp_path):
    prove().save(tmp_path / "proof.json")
    found, output = verified(tmp_path / "proof.json")
    assert found == status and "Every statement of the file is confirmed" in output, output


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("records") / "proof.json"
    so.certify(SHIFT, H=SHIFT_H, poles=[-1, -2], digits=10, bound=True).save(path)
    return path.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("keys", "value", "status"),
    [
        (("problem", "H", 0, 0), "2", 1),
        (("problem", "period"), "pi", 2),
        (("problem", "period"), "-2*pi", 2),
        (("problem", "A", 0, 0), "__import__('os').getcwd()", 2),
        (("problem", "A", 0), ["1"], 2),
        (("problem",), None, 2),
        (("claim", "poles", 0), "-1.001", 1),
        (("claim", "stable"), False, 1),
        (("claim", "multipliers", 0, "center"), "0.0018", 1),
        (("claim", "multipliers", 0, "radius"), "0", 1),
        (("claim", "multipliers", 0), 5, 2),
        (("claim", "period"), "pi", 3),
        (("claim", "error"), "1e-900", 3),
        (("claim", "bound", "M"), 2, 3),
        (("claim", "bound", "rate"), 1.5, 3),
        (("claim", "digits"), "many", 2),
        (("format",), "other", 2),
    ],
)
def test_an_altered_file_does_not(saved, keys, value, status, tmp_path):
    place = record = json.loads(saved)
    for key in keys[:-1]:
        place = place[key]
    place[keys[-1]] = value
    (tmp_path / "proof.json").write_text(json.dumps(record), encoding="utf-8")
    found, output = verified(tmp_path / "proof.json")
    assert found == status, output


@pytest.mark.parametrize(
    ("prove", "change", "status"),
    [
        (lambda: so.certify(so.System("-1 + 2cos(w*t)"), poles=[-1]), {"conditions": []}, 3),
        (lambda: so.certify(MATHIEU, over={"a": (0.5, 3)}), {"verdict": "proved"}, 1),
        (lambda: so.certify(MATHIEU, over={"a": (2, 3)}), {"over": {"a": ["1", "3"]}}, 1),
        (lambda: so.certify(MATHIEU, over={"a": (2, 3)}), {"witness": {"a": "1"}}, 3),
    ],
)
def test_a_claim_that_was_widened_is_not_confirmed(prove, change, status, tmp_path):
    prove().save(path := tmp_path / "proof.json")
    record = json.loads(path.read_text(encoding="utf-8"))
    path.write_text(json.dumps({**record, "claim": record["claim"] | change}), encoding="utf-8")
    found, output = verified(path)
    assert found == status and "in the file" in output


def test_what_cannot_be_written_or_read_is_named(tmp_path):
    with pytest.raises(so.ModelError, match="Cannot write"):
        so.certify(so.System("-1")).save(tmp_path / "absent" / "proof.json")
    (tmp_path / "proof.json").write_text("A = 1", encoding="utf-8")
    assert verified(tmp_path / "proof.json")[0] == verified(tmp_path / "absent.json")[0] == 2
