"""Bounds on the transient, boxes of parameters, rates and budgets, judged by scipy and by known answers."""

import itertools

import numpy as np
import pytest
import sympy as sp
from click.testing import CliRunner
from scipy.integrate import solve_ivp

import symobs as so
from symobs import progress
from symobs.algebra.pieces import Piece
from symobs.cli.commands import symobs
from symobs.proof.extensions.batch.short_steps import ShortSteps
from symobs.proof.extensions.batch.transient import _sweep
from symobs.proof.extensions.intervals import Intervals, rough_norms
from symobs.proof.search.batches import planned
from tests.judges import numeric
from tests.plants import manufactured

MATHIEU = so.System("[0 1; -a + 2q*cos(2t), -0.2]")


def flow(A, times, tolerance=1e-11):
    function, n = numeric(A), A.rows

    def slope(time, flat):
        return (np.array(function(time), dtype=float) @ flat.reshape(n, n)).ravel()

    found = solve_ivp(
        slope, times[[0, -1]], np.eye(n).ravel(), "DOP853", times, rtol=tolerance, atol=tolerance / 1000
    )
    return found.y.T.reshape(-1, n, n)


def sampled_peak(A, rate, starts, length, scale=None):
    scale = np.array(scale or [1] * A.rows, dtype=float)
    peak = 1
    for start, end in ((start, length(start)) for start in starts):
        times = np.linspace(start, end, 600)
        norms = np.linalg.norm(flow(A, times, 1e-5) * scale / scale[:, None], 2, axis=(1, 2))
        peak = max(peak, (norms * np.exp(rate * (times - start))).max())
    return peak


@pytest.mark.slow_except("[-1 10; 0 -2]-None", "-1 + 3cos(t)-None")
@pytest.mark.parametrize(
    ("A", "scale"),
    [
        ("-1 + 3cos(t)", None),
        ("[-1 10; 0 -2]", None),
        ("[0 1; -400 - 40cos(t), -2]", None),
        ("[0 1; -400 - 40cos(t), -2]", [1, 20]),
        ("[0 1; -1 + sign(sin(2t))/5, -0.8]", None),
        ("[-1 + cos(t), 5/(2 + sin(t)); -sin(t)/4, -2]", [3, 0.1]),
    ],
)
def test_the_bound_holds_and_is_within_twice_the_transient(A, scale):
    loop = so.System(A)
    certificate = so.certify(loop, bound=True, scale=scale, digits=3)
    M, rate = certificate.bound
    starts = np.linspace(0, 2 * np.pi, 9)[: 8 if loop.period else 1]
    weighted, plain = (sampled_peak(loop.A, r, starts, lambda s: s + 6, scale) for r in (rate, 0))
    assert certificate.verdict == "proved" and rate > 0
    assert weighted <= M <= 2 * plain
    assert "Bound: |Phi(t, s)| <=" in str(certificate)


def test_a_given_rate_is_kept_or_refuted():
    loop = so.System("-1 + cos(t)")
    M, rate = so.certify(loop, bound=True, rate=0.75).bound
    # The integral of cos(t) - 1/4 is largest between the two times at which it is 0.
    assert rate == 0.75 and 1 <= M / np.exp(np.sqrt(15) / 2 - np.arccos(0.25) / 2) < 1.4
    refuted = so.certify(loop, bound=True, rate=1.01)
    assert (refuted.verdict, refuted.bound, refuted.stable) == ("refuted", None, True)
    assert [so.certify(loop, rate=r).verdict for r in (0.999, 1, 1.001)] == ["proved", "undecided", "refuted"]


def test_an_unstable_loop_has_no_bound():
    certificate = so.certify(so.System("1 + cos(t)"), poles=[1], bound=True)
    assert (certificate.verdict, certificate.bound) == ("undecided", None)


def test_a_bound_over_an_interval():
    plant = so.System("[0 1; -1 - t, 0]", "[0; 1/(1 + t)]")
    design = so.state_feedback(plant, [-1, -2], interval=(0, 5), method="ackermann")
    certificate = design.certify(bound=True)
    M, rate = certificate.bound
    peak = sampled_peak(design.closed_loop.A, rate, np.linspace(0, 4.5, 10), lambda _: 5)
    assert certificate.verdict == "proved" and peak <= M < 1.5 * peak
    assert so.certify(plant, K=design.gain, bound=True, interval=(0, 5)).bound == (M, rate)
    endless = so.certify(plant, bound=True)
    assert endless.verdict == "undecided" and "give interval=" in endless.reason


@pytest.mark.parametrize("seed", range(6))
def test_a_discrete_bound_covers_every_product(seed):
    random = np.random.default_rng(seed)
    steps = random.integers(-9, 10, (5, 3, 3)) / 10
    steps = np.round(steps * (0.6 / abs(np.linalg.eigvals(np.linalg.multi_dot(steps[::-1]))).max()) ** 0.2, 3)
    M, rate = so.certify(so.DiscreteSystem(list(steps)), bound=True).bound
    products = (
        itertools.accumulate((steps[k % 5] * np.exp(rate) for k in range(j, 900)), lambda x, step: step @ x)
        for j in range(5)
    )
    peak = max(np.linalg.norm(list(run), 2, axis=(1, 2)).max() for run in products)
    assert rate > 0 and peak <= M < 1.2 * max(1, peak)


@pytest.mark.parametrize("seed", range(4))
def test_merged_products_are_still_covered(seed):
    random = np.random.default_rng(seed)
    steps = np.eye(2) + np.cumsum(random.standard_normal((300, 2, 2)), axis=0) / 1500
    running = np.array([np.eye(2), *itertools.accumulate(steps, lambda x, step: step @ x)])
    pairs = running[:, None] @ np.linalg.inv(running)[None]
    peak = np.linalg.norm(pairs[np.tril_indices(301)], 2, axis=(1, 2)).max()
    assert peak <= _sweep(Intervals.exact(steps), periodic=False) < 1.12 * peak


def test_cells_hold_the_flow_and_its_bend():
    A = manufactured(np.random.default_rng(1), [[-1, 2], [-1, 0]]).A
    cells = ShortSteps([Piece(sp.S.Zero, sp.S.One, A - sp.eye(2) / 2)], 60, planned).cells(0.6, rate=0.5)
    starts = np.cumsum(cells.widths) - cells.widths
    s = np.linspace(0, 1, 9)
    for k, (start, width) in enumerate(zip(starts, cells.widths, strict=True)):
        inside = flow(A, start + width * s)
        chord = np.eye(2) + s[:, None, None] * (inside[-1] - np.eye(2))
        assert (abs(inside[-1] - cells.steps.middle[k]) <= cells.steps.radius[k] + 1e-10).all()
        assert (abs(inside - chord) <= cells.bend[k]).all()
        assert (abs(np.linalg.inv(inside)) <= cells.reach[k]).all()


def test_interval_norms_and_inverses_hold_their_members():
    random = np.random.default_rng(0)
    middle, radius = random.standard_normal((50, 3, 3)), random.uniform(0, 1e-4, (50, 3, 3))
    members = middle + radius * random.choice([-1, 1], radius.shape)
    norms, matrices = np.linalg.norm(members, 2, axis=(1, 2)), Intervals(middle, radius)
    assert (norms <= matrices.norms()).all() and (matrices.norms() < norms + 1e-3).all()
    assert (norms <= rough_norms(members)).all() and (rough_norms(members) < 1.02 * norms).all()
    for found, truth in (
        (matrices.inverse(), np.linalg.inv(members)),
        (matrices @ matrices, members @ members),
    ):
        assert (abs(truth - found.middle) <= found.radius).all()


@pytest.mark.slow_except("<lambda>-c-1-0.4-0.2")
@pytest.mark.parametrize(
    ("build", "name", "inside", "edge", "rate"),
    [
        (lambda: so.System("-k + 3cos(t)"), "k", 3, 0.5, 0.5),
        (lambda: so.System("[0 1; -1, -c]"), "c", 1, 0.4, 0.2),
        (lambda: so.System("-1 + abs(k) + cos(t)"), "k", -0.5, 1, 0),
        (lambda: so.System("-w^2 + 4 + cos(w*t)"), "w", -5, -2, 0),
        (lambda: so.System("piecewise(1, t < D*T, -3)", period="T").subs(T=2), "D", 0.1, 0.75, 0),
        (lambda: so.System("-1/(k + cos(t)) + 1/3"), "k", 2, 10**0.5, 0),
        (lambda: so.DiscreteSystem(["[a 1; 0 0.5]", "[2 0; 0 1]"]), "a", -0.3, np.exp(-0.2) / 2, 0.1),
        # The first tongue of Mathieu's equation reaches a = 1.01 at about q = 0.2.
        (lambda: MATHIEU.subs(a=1.01), "q", 0, 0.2003, 0),
    ],
)
def test_a_box_is_proved_up_to_the_edge_and_refuted_past_it(build, name, inside, edge, rate):
    loop = build()
    near, past = (edge + share * (edge - inside) for share in (-0.01, 0.01))
    assert so.certify(loop, over={name: sorted([inside, near])}, rate=rate).verdict == "proved"
    refuted = so.certify(loop, over={name: sorted([inside, past])}, rate=rate)
    assert refuted.verdict == "refuted"
    assert so.certify(loop.subs(refuted.witness), rate=rate, digits=5).verdict == "refuted"


@pytest.mark.parametrize("A", ["[0 1; -a + 0.42cos(2t), -0.2]", "1/1000 - 50(a - 1.2345)^2 + cos(t)"])
def test_a_narrow_island_inside_the_box_is_found(A):
    certificate = so.certify(so.System(A), over={"a": (0.3, 2.9)})
    assert (certificate.verdict, certificate.stable) == ("refuted", False)
    assert 0.9 < certificate.witness["a"] < 1.25


def test_a_gain_is_held_fixed_over_two_parameters():
    gain = so.observer(so.System(MATHIEU.A, C="[1 0]").subs(a=1, q=0.5), [-1, -2]).gain
    box = {sp.Symbol("a"): (0.9, 1.1), "q": (0.4, 0.6)}
    plant = so.System(MATHIEU.A, C="[1 0]")
    assert so.certify(plant, L=gain, over=box, rate=0.8).verdict == "proved"
    assert set(so.certify(plant, L=gain, over=box, rate=0.95).witness) == set(box)
    assert "follows" in so.observer(plant, [-1, -2]).certify(over=box, rate=0.9).reason


def test_a_pole_inside_the_box_is_not_proved():
    assert so.certify(so.System("-1", "b"), K="1/b", over={"b": (-1, 2)}).verdict == "undecided"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"over": {"a": (1, 2)}}, "q has no value"),
        ({"over": {"k": (1, 2)}}, "k is not a parameter"),
        ({"over": {"a": (2, 1), "q": (0, 1)}}, "lower one first"),
        ({"over": {"a": (1, 2), "q": (0, 1)}, "poles": [-1, -2]}, "rate="),
        ({"bound": True}, "needs numbers"),
        ({"rate": -1}, "positive"),
        ({"scale": [1]}, "each of the 2 states"),
        ({"budget": 0}, "seconds"),
    ],
)
def test_bad_terms_are_named(options, words):
    with pytest.raises(so.ModelError, match=words):
        so.certify(MATHIEU, **options)


def test_a_spent_budget_leaves_what_is_known(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: clock[0])

    def listener(task, _):  # time passes only in the pass at many digits
        clock[0] += 10 * (task.startswith("Monodromy") and int(task.split()[2]) > 100)

    with progress.listening(listener):
        certificate = so.certify(MATHIEU.subs(a=2, q=0.1), digits=500, budget=5)
    assert (certificate.verdict, certificate.stable, len(certificate.multipliers)) == ("undecided", True, 2)
    assert "budget of 5 s" in str(certificate)
    assert so.certify(MATHIEU.subs(a=2, q=0.1), budget=5).verdict == "proved"


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        (
            "--over a=0.9:1.1 --over q=0:0.2 --rate 0.5",
            0,
            "for all constant a from 0.9 to 1.1, q from 0 to 0.2",
        ),
        ("--over a=-9:1 --json", 1, '"witness": {'),
        ("--over a=1", 2, "k=0.9:1.1"),
        ("--bound --scale 1,2 --budget 1000", 0, "the states divided by 1, 2"),
    ],
)
def test_the_command_line(flags, status, words):
    result = CliRunner().invoke(symobs, f"certify --example mathieu --digits 5 {flags}".split())
    assert result.exit_code == status and words in result.output


@pytest.mark.slow_except("2", "1", "4")
@pytest.mark.parametrize("seed", range(8))
def test_a_box_fails_throughout_only_if_every_corner_does(seed):
    a, q = [(1, 1), (1, 0.25), (0.5, 0.55), (-1, 0.2), (1.5, 0.5), (1.5, 0.62), (4.5, 3), (1, 0.2)][seed]
    box = {"a": (a - 0.05, a + 0.05), "q": (q - 0.05, q + 0.05)}
    corners = (MATHIEU.subs(a=x, q=y) for x, y in itertools.product(*box.values()))
    unstable = all(abs(np.linalg.eigvals(flow(x.A, np.array([0, np.pi]))[-1])).max() > 1 for x in corners)
    found = so.certify(MATHIEU, over=box).fails_throughout
    assert found <= unstable and (found or seed not in (0, 3, 6))


@pytest.mark.slow
def test_irrational_rates_and_ends_stay_exact():
    assert so.certify(so.System("-sqrt(2)"), rate="sqrt(2)").verdict != "refuted"
    assert so.certify(so.System("-3.141592653589791"), rate="pi").verdict == "refuted"
    plant = so.System("-1 - k + sqrt(2)")
    assert so.certify(plant, over={"k": ("sqrt(2)", 2)}, rate=1).verdict == "undecided"
    assert so.certify(plant, over={"k": ("sqrt(2)", "pi")}, rate="1/sqrt(2)").verdict == "proved"


def test_a_bound_names_its_interval():
    certificate = so.certify(so.System("-1 + cos(t)"), poles=[-1], interval=(0, 0.1), bound=True, rate=5)
    assert "for 0 <= s <= t <= 1/10" in str(certificate)
