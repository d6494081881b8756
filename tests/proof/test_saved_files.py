"""A saved file states one problem, exactly, and nothing in it is passed over."""

import json
from pathlib import Path

import pytest
import sympy as sp

import symobs as so
from symobs.proof.verification import verify

RELEASED = sorted(Path(__file__).parents[1].glob("certificates_1/*.json"))
t = sp.Symbol("t")


def saved(certificate, tmp_path):
    certificate.save(tmp_path / "proof.json")
    return (tmp_path / "proof.json").read_text(encoding="utf-8")


def confirmed(text):
    claim, fresh = verify(text)
    assert "Every statement of the file is confirmed" in fresh.reason, fresh.reason
    return claim, fresh


@pytest.mark.parametrize("path", RELEASED, ids=lambda path: path.stem)
def test_a_file_of_the_first_release_verifies(path):
    text = path.read_text(encoding="utf-8")
    now_decided = {"chain": "proved", "undecided": "proved"}  # both have no period
    assert confirmed(text)[1].verdict == now_decided.get(path.stem, json.loads(text)["claim"]["verdict"])


def test_the_files_of_the_first_release_are_found():
    assert len(RELEASED) >= 16


@pytest.mark.parametrize(
    "name", ["a-b", "omega_{n}", "k'", "pi", "sin", "2a", "a b", "\\mu", "ϕ", "root", "e"]
)
def test_any_name_of_sympy_comes_back(name, tmp_path):
    a, p = sp.Symbol(name), sp.Symbol("p_1")
    plant = so.System(sp.Matrix([[0, a], [p + sp.cos(t), 0]]), C="[1 0]")
    design = so.observer(plant, [-1, -2])
    claim, fresh = confirmed(saved(design.certify(), tmp_path))
    assert claim.plant.A.matrix == plant.A and sp.expand(claim.gain.matrix - design.gain).is_zero_matrix
    assert fresh.verdict == "proved" and fresh.conditions == (sp.Ne(a, 0),)


def test_such_a_name_may_be_a_function_a_frequency_or_a_range(tmp_path):
    w, signal = sp.Symbol("omega_{n}"), sp.Function("k'")(t)
    plants = [so.System(x, C=1) for x in (signal, -1 + sp.cos(w * t), w)]
    certificates = [
        so.certify(plants[0], L=signal + 1, poles=[-1]),
        so.certify(plants[1], poles=[-1]),
        so.certify(plants[2], over={w: (-1, 1)}),
    ]
    for plant, certificate, verdict in zip(
        plants, certificates, ["proved", "proved", "refuted"], strict=True
    ):
        claim, fresh = confirmed(saved(certificate, tmp_path))
        assert (claim.plant.A.matrix, fresh.verdict) == (plant.A, verdict)


@pytest.fixture(scope="module")
def text(tmp_path_factory):
    certificate = so.certify(so.System("1 + cos(t)", C=1), L=2, poles=[-1], digits=5, bound=True)
    return json.dumps(json.loads(saved(certificate, tmp_path_factory.mktemp("saved"))))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"L": ', '"L": [["0"]], "L": ', "L twice"),
        ('"L": ', '"H": null, "L": ', "both L and H"),
        ('"stable": ', '"stable": false, "stable": ', "stable twice"),
        ('"format": ', '"safe": true, "format": ', "unknown safe"),
        ('"M": ', '"tight": true, "M": ', "unknown tight"),
        ('"center": ', '"real": true, "center": ', "unknown real"),
        ('"hints": []', '"hints": [{"T": [["1"]], "checked": true}]', "unknown checked"),
        ('"hints": []', '"hints": ["it is robust"]', "must be a table"),
        ('"hints": []', '"hints": [], "names": {"a": "b"}', "no spelling"),
        ('"kind": ', '"readings": [1], "kind": ', "line of text"),
    ],
)
def test_a_doubled_or_unknown_key_is_refused(text, old, new, message):
    assert old in text
    with pytest.raises(so.ModelError, match=message):
        verify(text.replace(old, new, 1))


def test_a_false_period_is_not_confirmed_without_discs(text):
    record = json.loads(text)
    record["claim"] |= {"period": "7", "multipliers": []}
    fresh = verify(json.dumps(record))[1]
    assert fresh.verdict != "proved" and "the period is not confirmed" in fresh.reason


@pytest.mark.parametrize("gain", [[["2*cos(314.159*t)"]], "g = 2*cos(314.159*t)\nL = [g]"])
def test_the_gain_of_a_file_is_not_read_again(text, gain):
    record = json.loads(text)
    record["problem"] |= {"A": [["0.1"]], "C": [["cos(100*pi*t)"]], "L": gain, "period": "0.02"}
    record["claim"] = {"digits": 5, "rtol": "1e-9", "verdict": "proved"}
    claim, fresh = verify(json.dumps(record))
    assert claim.loop().A.matrix.has(sp.cos(sp.Rational("314.159") * t)) and fresh.verdict == "undecided"
