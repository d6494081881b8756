"""Proofs over signals within bounds, and proofs without a period."""

import json

import numpy as np
import pytest
import sympy as sp
from click.testing import CliRunner

import symobs as so
from symobs import progress
from symobs.cli.commands import symobs
from symobs.proof.certificate import lyapunov_of
from symobs.proof.extensions.signals.lyapunov import Decay, LyapunovGuess, admits, decay_by
from symobs.proof.extensions.signals.positivity import doubt_of_positive
from symobs.proof.extensions.signals.region import Domain, MissingRangeError
from symobs.proof.extensions.signals.sums import Sum
from symobs.proof.extensions.signals.tails import NoRangeError, range_after
from symobs.proof.search.inequalities import maximized
from symobs.proof.verification import verify
from symobs.systems.varying import Varying
from tests.judges import t

R = sp.Rational
w = sp.Function("w")(t)
SPRING = so.System("[0 1; -2 - r(t), -1]")
SLOW_SPRING = {"r(t)": (0, 20), "diff(r(t))": (-2, 2)}
TRACKER = so.DiscreteSystem("[1 h(k); 0 1]", C="[1 0]")


def again(certificate, tmp_path, change=lambda record: None):
    certificate.save(tmp_path / "proof.json")
    change(record := json.loads((tmp_path / "proof.json").read_text()))
    return verify(json.dumps(record))[1]


def test_a_jumping_spring_has_a_constant_lyapunov_function():
    certificate = so.certify(SPRING, over={"r(t)": (0, 3.8)})
    P = np.array(lyapunov_of(certificate).matrix, dtype=float)
    for r in (0, 3.8):
        F = np.array([[0, 1], [-2 - r, -1]])
        assert np.linalg.eigvalsh(F.T @ P + P @ F + 2 * certificate.bound[1] * P).max() < 0
    assert certificate.bound[0] >= np.sqrt(np.linalg.cond(P)) and certificate.stable
    assert (
        str(certificate.lyapunov) in str(certificate) and r"\begin{bmatrix}" in certificate.lyapunov.latex()
    )


@pytest.mark.slow
def test_a_stable_spring_without_such_a_function_is_undecided():
    certificate = so.certify(SPRING, over={"r(t)": (0, 5)})
    assert (certificate.verdict, certificate.stable) == (
        "undecided",
        None,
    ) and "may jump" in certificate.reason


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plant", "over"),
    [
        (SPRING, {"r(t)": (0, 7.5)}),
        (so.System("[0 1; -1 - r(t), -0.1]"), {"r(t)": (-0.5, 0.5), "diff(r(t))": (-1, 1)}),
    ],
)
def test_a_witness_keeps_to_its_bounds_and_is_unstable(plant, over, tmp_path):
    certificate = so.certify(plant, over=over)
    signal, times = certificate.witness["r"], np.linspace(0, 20, 4001)
    values = sp.lambdify(t, signal)(times)
    assert over["r(t)"][0] <= values.min() and values.max() <= over["r(t)"][1]
    assert np.abs(np.diff(values) / np.diff(times)).max() <= over.get("diff(r(t))", [0, np.inf])[1]
    assert so.certify(plant.subs(r=signal), digits=5).stable is certificate.stable is False
    assert "Every statement" in again(certificate, tmp_path).reason


def test_a_bounded_rate_allows_a_wide_range(tmp_path):
    certificate = so.certify(SPRING, over=SLOW_SPRING, rate=0.25)
    assert (certificate.verdict, certificate.bound[1]) == ("proved", 0.25)
    assert str(again(certificate, tmp_path).lyapunov) == str(certificate.lyapunov)
    assert again(certificate, tmp_path, lambda x: x["claim"]["bound"].update(M=1.5)).verdict == "undecided"


@pytest.mark.slow
def test_a_saved_lyapunov_function_is_only_a_hint(tmp_path):
    certificate = so.certify(SPRING, over=SLOW_SPRING, rate=0.25)
    assert again(certificate, tmp_path, lambda x: x["claim"]["over"].pop("diff(r(t))")).verdict == "refuted"


@pytest.mark.slow
def test_an_undecided_rate_comes_with_one_that_is_proved():
    certificate = so.certify(SPRING, over=SLOW_SPRING, rate=0.39)
    assert (certificate.verdict, certificate.stable) == ("undecided", True) and certificate.bound[1] > 0.31


def test_an_angle_needs_only_a_rate():
    plant = so.System("0.1 - 2cos(psi(t))^2")
    assert so.certify(plant, over={"diff(psi(t))": (0.8, 1.2)}, rate=0.41).verdict == "proved"
    assert so.certify(plant, over={"diff(psi(t))": (-1, 1)}).witness == {"psi": sp.pi / 2}


def test_signals_stand_beside_parameters_and_a_period():
    plant, over = so.System("[0 1; -a - w(t)*cos(2t), -c]"), {"w(t)": (0, 0.5), "a": (1, 1.5)}
    assert so.certify(plant.subs(c=1), over=over).verdict == "proved"
    assert so.certify(plant.subs(c=0.1), over=over).verdict == "refuted"


@pytest.mark.slow
def test_a_dip_between_the_points_of_any_grid_is_not_missed():
    plant = so.System("-1 + 1.001/(1 + 1e10*(w(t) - 0.123457)^2)")
    assert so.certify(plant, over={"w(t)": (0, 1)}).verdict != "proved"


def test_a_descriptor_plant_with_a_signal(tmp_path):
    plant = so.DescriptorSystem("[1 0; 0 0]", "[-2 1; w(t), -2]")  # the first state has the rate 2 - w/2
    certificate = so.certify(plant, over={"w(t)": (0, 1)}, rate=1.4)
    assert certificate.verdict == again(certificate, tmp_path).verdict == "proved"
    assert so.certify(plant, over={"w(t)": (0, 1)}, rate=1.6).witness == {"w": 1}
    growing = so.DescriptorSystem("[1 0; 0 0]", "[-1 0; w(t)*exp(2t), -1]")
    assert so.certify(growing, over={"w(t)": (0, 1)}).verdict == "undecided"


def test_steps_with_jitter(tmp_path):
    certificate = so.certify(TRACKER, L="[1; 3]", over={"h(k)": (0.05, 0.2)}, rate=0.1)
    assert certificate.verdict == again(certificate, tmp_path).verdict == "proved"
    swap = so.DiscreteSystem("[0, h(k); 1.5 - h(k), 0]")
    steps = so.certify(swap, over={"h(k)": (0, 1.5)}).witness["h"]
    product = np.linalg.multi_dot([[[0, x], [1.5 - x, 0]] for x in map(float, steps[::-1])])
    assert np.abs(np.linalg.eigvals(product)).max() > 1
    assert so.certify(swap, over={"h(k)": (0, 1.5), "diff(h(k))": (-0.05, 0.05)}).verdict == "proved"


@pytest.mark.parametrize(
    "plant",
    [
        so.System("-(1 + t)"),
        so.System("[-1, 1/(1 + t); -1/(1 + t), -1]"),
        so.System("[-1, t; -t, -(2 + cos(t))*(1 + t)]"),
        so.System("-1 + 5/(1 + t) + t*exp(-t)"),
        so.System("[0 1; -3 - cos(t)/4 - cos(sqrt(2)*t)/4, -1]"),
        so.DiscreteSystem("[0 1; -1/4 - 1/(k + 8), 1/2]"),
        so.DiscreteSystem("0.4 + 0.3cos(k) + (-0.9)^k"),
    ],
)
def test_stable_loops_without_a_period(plant, tmp_path):
    certificate = so.certify(plant)
    assert certificate.stable and certificate.verdict == again(certificate, tmp_path).verdict == "proved"


@pytest.mark.parametrize(
    "plant",
    [
        so.System("-1/(1 + t)^2"),
        so.System("-1 + t/1e9"),
        so.System("[-1, exp(2t); 0, -1]"),
        so.System("-1 + 2heaviside(t - 1e7)"),
        so.System("-1 + 1/(t - 3)^2"),
        so.DiscreteSystem("1 - 1/(k + 2)^2"),
        so.DiscreteSystem("0.5 + 1e-9*k"),
    ],
)
def test_loops_that_are_not_stable_are_not_proved(plant):
    assert so.certify(plant).stable is not True


@pytest.mark.parametrize(
    "plant",
    [so.System("[0 1; 1 - 3/(1 + t), -1]"), so.DiscreteSystem("[0 1; 2 + 1/(k + 8), 1/2]"), so.System("t")],
)
def test_a_loop_that_settles_to_an_unstable_one_is_refuted(plant, tmp_path):
    certificate = so.certify(plant)
    assert (certificate.verdict, certificate.stable) == ("refuted", False)
    assert "Every statement" in again(certificate, tmp_path).reason


@pytest.mark.parametrize(("c", "is_assumed"), [("1/(k + 8)", False), ("h(k)", True)])
def test_discrete_designs_without_a_period(c, is_assumed, tmp_path):
    plant = so.DiscreteSystem(f"[0 1; -1/4 - {c}, 1/2]", "[0; 1]", "[1 0]")
    observer, feedback = so.observer(plant, [0.1, 0.2]), so.state_feedback(plant, [0.3, 0.4])
    assert (
        again(observer.certify(), tmp_path).verdict == again(feedback.certify(), tmp_path).verdict == "proved"
    )
    certificate = so.controller(observer, feedback).certify()
    assert (certificate.verdict, certificate.stable, bool(certificate.assumptions)) == (
        "proved",
        True,
        is_assumed,
    )


@pytest.mark.parametrize(
    ("A", "C"), [("[0 1; 0 0]", "[1 t]"), ("[0 1; -3 - cos(t) - cos(sqrt(2)*t), 0]", "[0 1]")]
)
def test_ackermanns_observers_without_a_period(A, C):
    certificate = so.observer(so.System(A, C=C), [-1, -2], method="ackermann").certify()
    assert (certificate.verdict, certificate.stable, certificate.assumptions) == ("proved", True, ())


def test_ackermanns_gain_names_what_must_stay_bounded(tmp_path):
    design = so.observer(so.System("[0 w(t); -1 0]", C="[1 0]"), [-1, -2], method="ackermann")
    certificate = design.certify()
    assert certificate.verdict == "proved" and "1/w(t)" in certificate.assumptions[0]
    assert again(certificate, tmp_path, lambda x: x["claim"]["conditions"].pop()).verdict == "undecided"


@pytest.mark.slow
def test_ackermanns_gain_is_proved_from_bounds_on_its_signals(tmp_path):
    design = so.observer(so.System("[0 w(t); -1 0]", C="[1 0]"), [-1, -2], method="ackermann")
    over = {"w(t)": (1, 2), "diff(w(t))": (-3, 3), "diff(w(t), 2)": (-9, 9)}
    certificate = design.certify(over=over, rate=0.9)
    assert (certificate.verdict, certificate.assumptions, certificate.conditions) == ("proved", (), ())
    assert again(certificate, tmp_path).verdict == "proved"
    M, _ = so.certify(design.closed_loop.subs(w="1.5 + sin(4t)/2"), bound=True, rate=0.9, digits=5).bound
    assert certificate.bound[0] > M and certificate.bound[1] == 0.9


def test_discrete_poles_without_a_period(tmp_path):
    deadbeat = so.certify(TRACKER, L="[1 + h(k)/h(k-1); 1/h(k-1)]", poles=[0, 0])
    assert (deadbeat.verdict, deadbeat.stable) == ("proved", True) and deadbeat.conditions
    plant, L = so.DiscreteSystem("[0 1; -1, 2 + 1/(k + 1)]", C="[1 0]"), "[1 + 1/k; 5/4 + 3/k]"
    certificate = so.certify(plant, L=L, poles=[0.5, 0.5], interval=(1, "inf"))
    assert certificate.stable and again(certificate, tmp_path).verdict == "proved"
    assert so.certify(plant, L=L, poles=[0.5, 0.4], interval=(1, "inf")).verdict == "refuted"
    with pytest.raises(so.ModelError, match="k = 0"):
        so.certify(plant, L=L, poles=[0.5, 0.5])


@pytest.mark.parametrize(
    ("A", "over", "message"),
    [
        ("-1 + w(t)", {"w(t)": (1, 0)}, r"range of w\(t\)"),
        ("-1 + w(t)", {"w(t)": (0, np.inf)}, r"largest w\(t\)"),
        ("-1 + w(t)", {"diff(w(t))": (-1, 1)}, r"w\(t\) has no range"),
        ("-1 + diff(w(t))", {"w(t)": (0, 1)}, r"diff\(w\(t\)\) has no range"),
        ("-1 + w(t)*v(t)", {"w(t)": (0, 1)}, r"v\(t\) has no range"),
        ("-9 + 1/w(t)", {"w(t)": (-1, 2)}, r"near w\(t\) = 0"),
        ("-9 + log(w(t))", {"w(t)": (-1, 2)}, r"near w\(t\)"),
        ("-1 + w(t)", {"w(t)": (0, 1), "diff(w(t))": (1, 2)}, "never 0"),
        ("-1 + w(t)", {"w(t)": (0, 1), "w": (0, 1)}, "twice"),
        ("-1 + w(t)", {"v(t)": (0, 1)}, r"which has w\(t\)"),
        ("-1 + w", {"w(t)": (0, 1)}, "is a constant"),
    ],
)
def test_bad_ranges_are_named(A, over, message):
    with pytest.raises(so.ModelError, match=message):
        so.certify(so.System(A), over=over)


def test_the_command_line_takes_signals(tmp_path):
    (tmp_path / "spring.toml").write_text('[system]\nA = "[0 1; -2 - r(t), -1]"\n')
    ranges = ["--over", "r(t)=0:20", "--over", "diff(r(t))=-2:2", "--save", str(tmp_path / "proof.json")]
    assert CliRunner().invoke(symobs, ["certify", str(tmp_path / "spring.toml"), *ranges]).exit_code == 0
    result = CliRunner().invoke(symobs, ["verify", str(tmp_path / "proof.json")])
    assert result.exit_code == 0 and "over: r(t) from 0 to 20, diff(r(t)) from -2 to 2" in result.output


@pytest.mark.parametrize("seed", range(12))
def test_the_checker_tells_a_thin_margin_from_a_thin_deficit(seed):
    """The least eigenvalue of Q^T diag(f, 1, 3) Q has the sign of f, whose least value is the margin."""
    random, psi = np.random.default_rng(seed), sp.Function("psi")(t)
    centre, phase = (R(int(x), 101) for x in random.integers(1, 100, 2))
    f = [(w - centre) ** 2, 1 - sp.cos(psi - phase), sp.exp(w - centre) - 1 - w + centre, abs(w - centre)][
        seed % 4
    ]
    Q = sp.eye(3) + sp.Matrix(np.triu(random.integers(-2, 3, (3, 3)), 1)) * sp.sin(
        psi if seed % 4 == 1 else w
    )
    domain = Domain({w: (sp.S.Zero, sp.S.One)})
    for margin in (R(1, 1000), -R(1, 10**9)):
        G = Sum.of(sp.ImmutableMatrix(Q.T * sp.diag(f + margin, 1, 3) * Q))
        assert (doubt_of_positive(G, domain) is None) == (margin > 0)


def test_the_checker_counts_the_change_of_P():
    def check(P, ranges):
        F, guess = (
            Varying.of(sp.ImmutableMatrix([-1])),
            LyapunovGuess(Varying.of(sp.ImmutableMatrix([P])), R(1, 2), R(3)),
        )
        return isinstance(decay_by(F, guess, R(1, 2), Domain({w: (R(0), R(1)), **ranges}), (R(1),)), Decay)

    assert check(1 + w, {w.diff(t): (-R(9, 10), R(9, 10))})
    assert not check(1 + w, {w.diff(t): (-R(1), R(11, 10))})
    assert not check(1 + sp.Heaviside(w - R(1, 2)), {w.diff(t): (R(0), R(0))})
    with pytest.raises(MissingRangeError):
        check(1 + w, {})


def test_a_signal_outside_its_bounds_is_no_witness():
    domain = Domain({w: (R(-1), R(1)), w.diff(t): (R(-2), R(2))})
    assert admits(domain, w, sp.sin(2 * t))
    square = sp.Piecewise((0, sp.Mod(t, 2) < 1), (1, True))
    assert not any(
        admits(domain, w, x) for x in (sp.sin(3 * t), R(1, 10) + sp.sin(t), t, square, sp.sin(t**2))
    )


@pytest.mark.parametrize(
    "function",
    [
        1 / (1 + t),
        t * sp.exp(-t / 3000),
        t / (2 + t),
        sp.atan(t - 9000),
        sp.tanh(t),
        -(t**2) + t,
        sp.exp(-(t**2)),
    ],
)
def test_the_range_of_a_function_of_time_holds_it(function):
    low, high = range_after(function, t, 0, whole=False)
    values = sp.lambdify(t, function)(np.append(0, np.geomspace(1e-3, 1e12, 3000)))
    assert low <= values.min() and values.max() <= high and (np.isfinite(low) or np.isfinite(high))


def test_a_function_with_a_late_pole_has_no_range():
    for function in (1 / (t - 5000), t * sp.sin(t), sp.tan(t / 10**6)):
        with pytest.raises(NoRangeError):
            range_after(function, t, 0, whole=False)


def test_the_solver_is_interrupted(monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    monkeypatch.setattr(progress, "checkpoint", interrupt)
    with pytest.raises(KeyboardInterrupt):
        maximized(np.ones(1), [np.array([[np.eye(2), -np.eye(2)]])])


@pytest.mark.parametrize(
    ("A", "over", "message"),
    [
        ("0.5 + h(k)/10 + 5diff(h(k))", {"h(k)": (0, 1), "diff(h(k))": (-1, 1)}, r"h\(k \+ 1\) - h\(k\)"),
        ("sin(2t)/2 + h(k)/100", {"h(k)": (0, 1)}, "write it in k"),
        ("sin(2t)/2 + exp(-k)/100", None, "write it in k"),
    ],
)
def test_continuous_time_in_a_discrete_plant_is_not_taken_for_a_constant(A, over, message):
    with pytest.raises(so.ModelError, match=message):
        so.certify(so.DiscreteSystem(A), over=over)
