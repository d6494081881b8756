"""Certificates of loops with resets, against scipy."""

import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import symobs as so
from symobs.proof.verification import verify

A = "[0 1; -1 + cos(pi*t)/2, 0.1]"
BOUNCE, STOP = [[1, 0], [0, -0.5]], [[0.5, 0.25], [0, 0]]


def transitions(resets, start, end, gain=lambda time: 0):
    """(time, Phi(time, start)) at many times, on both sides of each reset. The period is 2."""

    def slope(time, flat):
        matrix = [[-gain(time), 1], [-1 + np.cos(np.pi * time) / 2, 0.1]]
        return (matrix @ flat.reshape(2, 2)).ravel()

    Phi, found = np.eye(2), []
    later = [(time + 2 * j, J) for j in range(20) for time, J in resets if start < time + 2 * j <= end]
    for time, J in [*later, (end, np.eye(2))]:
        run = solve_ivp(slope, (start, time), Phi.ravel(), rtol=1e-11, atol=1e-13, max_step=0.1)
        Phi, start = J @ run.y[:, -1].reshape(2, 2), time
        found += [*zip(run.t, run.y.T.reshape(-1, 2, 2), strict=True), (time, Phi)]
    return found


def assert_multipliers(certificate, monodromy):
    found = np.sort_complex([complex(disc.center) for disc in certificate.multipliers])
    np.testing.assert_allclose(found, np.sort_complex(np.linalg.eigvals(monodromy)), atol=1e-8)


@pytest.mark.parametrize("resets", [[(1, BOUNCE)], [(2, STOP)], [(0.5, BOUNCE), (2, [[0, 1], [1, 0]])]])
def test_the_multipliers_hold_the_resets(resets):
    monodromy = transitions(resets, 0, 2)[-1][1]
    certificate = so.certify(so.System(A, period=2, resets=resets))
    assert_multipliers(certificate, monodromy)
    assert certificate.stable == (np.abs(np.linalg.eigvals(monodromy)).max() < 1)


def test_a_gain_of_a_longer_period_meets_each_reset():
    plant = so.System(A, C="[1 0]", period=2, resets=[(1, BOUNCE)])
    monodromy = transitions([(1, BOUNCE)], 0, 4, lambda time: 1 + np.cos(np.pi * time / 2))[-1][1]
    assert_multipliers(so.certify(plant, L="[1 + cos(pi*t/2); 0]"), monodromy)


def test_a_reset_can_undo_a_stable_flow():
    assert so.certify(so.System("-1", period=1, resets=[(1, "3")])).verdict == "refuted"
    assert so.certify(so.System("-1", period=1, resets=[(1, "2")]), poles=["log(2) - 1"]).verdict == "proved"
    nilpotent = so.System("[0 1; -1 0]", period="2pi", resets=[("2pi", "[0 1; 0 0]")])
    assert so.certify(nilpotent, digits=10).stable


@pytest.mark.parametrize("interval", [None, (0.5, 5)])
def test_the_bound_covers_both_sides_of_a_reset(interval):
    resets = [(1, [[1, 0], [2, -0.25]])]
    plant = so.System(A, C="[1 0]", period=2, resets=resets)
    M, rate = so.certify(plant, L="[2; 0]", bound=True, interval=interval, digits=5).bound
    peak = max(
        np.linalg.norm(Phi, 2) * np.exp(rate * (time - start))
        for start in (0.5, 0.75, 1 - 1e-9, 1, 1.5, 2.25)
        for time, Phi in transitions(resets, start, 5, lambda _: 2)
    )
    assert peak <= M < 1.5 * peak


def test_a_range_of_restitutions():
    plant = so.System("[0 1; -1 0.1]", period=2, resets=[(1, "[1 0; 0 -e]")])
    assert so.certify(plant, over={"e": (0.1, 0.5)}).verdict == "proved"
    assert so.certify(plant, over={"e": (0.1, 1)}).witness == {"e": 1}


def test_the_resets_are_saved(tmp_path):
    plant = so.System(A, C="[1 0]", period=2, resets=[(1, BOUNCE)])
    so.certify(plant, L="[2; 0]", bound=True, digits=8).save(tmp_path / "proof.json")
    record = json.loads((tmp_path / "proof.json").read_text())
    assert verify(json.dumps(record))[1].verdict == "proved"
    record["problem"]["resets"][0]["J"][1][1] = "9"
    assert verify(json.dumps(record))[1].verdict == "refuted"
    record["problem"]["resets"][0]["time"] = "3"
    with pytest.raises(so.SymobsError, match="reset"):
        verify(json.dumps(record))
