"""Logs as loggers write them: uneven, with holes, and in their own units."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.interpolate import make_interp_spline

import symobs as so
from symobs.numerics.interpolation import Curve
from symobs.progress import listening


@pytest.fixture(scope="module")
def follower():
    """xhat' = y - xhat."""
    return so.observer(so.System("0", C=1), [-1])


@pytest.fixture(scope="module")
def oscillator():
    return so.observer(so.System("[0 1; -1 0]", C="[1 0]"), [-2, -3])


@pytest.mark.parametrize("close", [1e-9, 1e-6, 1e-3, 0.1, 0.5])
@pytest.mark.parametrize("after", [0, 1, 2, 4])
def test_one_odd_sample_does_not_ring(follower, close, after):
    time = np.sort(np.append(np.arange(6.0), after + close))
    y = np.where(time == after + close, 1.01, 1)
    estimates = so.estimate(follower, time, None, y, estimate0=[1]).estimates
    assert estimates.min() > 1 - 1e-9 and estimates.max() < (1.005 if after == 4 else 1.004)


def test_a_sample_close_to_another_moves_the_estimate_little(follower):
    time, y = [0, 1, 1.001, 2, 3, 4, 5], [1, 1, 1.01, 1, 1, 1, 1]
    estimates = so.estimate(follower, time, None, y, estimate0=[1]).estimates
    assert estimates.min() > 1 - 1e-9 and estimates.max() < 1.003


@pytest.mark.parametrize("seed", range(20))
def test_noise_is_not_magnified_whatever_the_spacing(seed):
    random = np.random.default_rng(seed)
    time = np.cumsum(10.0 ** random.uniform(-4 if seed % 2 else -1, 0, 200))
    noise = random.uniform(-1, 1, (1, 200))
    assert np.abs(Curve(time, noise, 5)(np.linspace(time[0], time[-1], 20001))).max() < 2.5


def test_a_step_has_no_ripples():
    time = np.arange(30.0)
    values = Curve(time, (time > 14)[None] * 1.0, 5)(np.linspace(0, 29, 1000))
    assert values.min() > -1e-12 and values.max() < 1 + 1e-12


@pytest.mark.parametrize("count", [30, 60, 200, 1000])
def test_smooth_even_samples_keep_the_accuracy_of_a_quintic_spline(count):
    time, fine = np.linspace(0, 10, count), np.linspace(0, 10, 5001)

    def signal(at):
        return np.array([np.sin(at), np.sin(at) + 0.3 * np.cos(2.3 * at), np.exp(-at) * at**2])

    error, best = (
        np.abs(curve(fine) - signal(fine)).max(axis=1)
        for curve in (Curve(time, signal(time), 5), make_interp_spline(time, signal(time), 5, axis=1))
    )
    assert np.all(error <= 1.01 * best + 1e-14)


@pytest.mark.parametrize("outputs", [np.ma.masked_equal([[1, 1, -999, 1]], -999), [1, 1, np.nan, 1]])
def test_a_missing_step_skips_the_correction(outputs):
    design = so.observer(so.DiscreteSystem("1", C=1), [0.5])
    assert so.estimate(design, 4, None, outputs, estimate0=[1]).estimates.tolist() == [[1, 1, 1, 1]]


def test_only_the_missing_channel_is_skipped():
    design = so.observer(so.DiscreteSystem("[1 0.1; 0 0.9]", "[0; 1]", "eye(2)", "[1; 2]"), [0.2, 0.3])
    A, B, C, D = (np.array(getattr(design.system, name)[0], float) for name in "ABCD")
    L, random = np.array(design.gain[0], float), np.random.default_rng(0)
    u, y = random.normal(size=(1, 9)), random.normal(size=(2, 9))
    y[0, [0, 3]] = y[1, [3, 4]] = np.nan
    x = [np.ones(2)]
    for k in range(8):
        x.append(A @ x[-1] + B @ u[:, k] + L @ np.nan_to_num(y[:, k] - C @ x[-1] - D @ u[:, k]))
    assert so.estimate(design, 9, u, y, estimate0=[1, 1]).estimates == pytest.approx(np.transpose(x))


def test_a_reduced_observer_predicts_a_missing_step():
    design = so.observer(so.DiscreteSystem("[1 1; 0 1]", C="[1 0]"), [0.5], reduced=True)
    run = so.estimate(design, 5, None, [0, 2, np.nan, np.nan, 8], estimate0=[0, 2])
    assert run.estimates == pytest.approx(np.array([[0, 2, 4, 6, 8], [2] * 5]))


def test_in_a_long_gap_the_observer_follows_its_model(oscillator):
    time = np.linspace(0, 20, 401)
    y = np.ma.masked_where((time > 10) & (time < 16), np.sin(time))
    run = so.estimate(oscillator, time, None, y)
    assert run.estimates[:, 200:] == pytest.approx(np.array([np.sin(time), np.cos(time)])[:, 200:], abs=1e-6)
    assert np.isnan(run.outputs[0, 250]) and "follows its model" in run.notes[0]


def test_an_output_that_is_sampled_less_often_still_corrects(oscillator):
    time = np.linspace(0, 10, 301)
    run = so.estimate(oscillator, time, None, np.where(np.arange(301) % 3, np.nan, np.sin(time)))
    assert run.estimates[:, -1] == pytest.approx([np.sin(10), np.cos(10)], abs=1e-6)


def test_a_masked_input_is_refused():
    design = so.observer(so.DiscreteSystem("1", 1, 1), [0.5])
    with pytest.raises(so.ModelError, match=r"inputs\[0, 1\] is not finite, or masked"):
        so.estimate(design, 3, np.ma.masked_equal([[1, -999, 1]], -999), [1, 1, 1])


@pytest.mark.parametrize(("heading", "named"), [("time_ms", False), ("Time ms", False), ("clockMs", True)])
def test_a_unit_in_the_name_of_the_time(follower, tmp_path, heading, named):
    (tmp_path / "log.csv").write_text(f"{heading},y\n0,1\n100,1\n200,1\n")
    with pytest.warns(so.ModelWarning, match="from ms to seconds"):
        run = so.estimate(follower, tmp_path / "log.csv", columns={"time": heading} if named else None)
    assert run.time == pytest.approx([0, 0.1, 0.2])


def test_durations_are_seconds_and_dates_are_refused(follower):
    time = np.array([0, 100, 200], "timedelta64[ms]")
    for given in (time, list(time), time.astype("timedelta64[ns]")):
        assert so.estimate(follower, given, None, [1, 1, 1]).time == pytest.approx([0, 0.1, 0.2])
    with pytest.raises(so.ModelError, match="dates"):
        so.estimate(follower, np.datetime64("2020-03-03") + time, None, [1, 1, 1])


@pytest.mark.parametrize("columns", [{"time": "X"}, {}])
def test_the_counter_of_an_oscilloscope(follower, tmp_path, columns):
    (tmp_path / "log.csv").write_text("X,CH1,Start,Increment,\nSequence,Volt,2,1e-2\n0,1,\n1,1,\n2,1,\n")
    run = so.estimate(follower, tmp_path / "log.csv", columns=columns | {"outputs": "CH1"})
    assert run.time == pytest.approx([2, 2.01, 2.02]) and not run.notes


@pytest.mark.parametrize(("count", "sharpness", "background"), [(7001, 1e5, 0), (8, 1e5, 1), (8, 1e7, 0)])
def test_a_narrow_pulse_is_not_stepped_over(count, sharpness, background):
    design = so.state_feedback(so.System("0", "1"), [-1])
    run = so.simulate(design, np.linspace(0, 7, count), f"100exp(-{sharpness}(t-3.123)^2) + {background}")
    pulse = quad(lambda s: 100 * np.exp(s - 4 - sharpness * (s - 3.123) ** 2), 3.1, 3.146, points=[3.123])[0]
    assert run.states[0, (count - 1) * 4 // 7] == pytest.approx(pulse + background * (1 - np.exp(-4)), 1e-6)


def test_a_run_that_could_never_end_is_refused_early(oscillator):
    reports = []
    with pytest.raises(so.LimitError, match="steps"), listening(lambda *_: reports.append(1)):
        so.simulate(oscillator, [0, 1e9], x0=[1, 0])
    assert len(reports) < 20


def test_eleven_states_can_be_plotted():
    values = np.ones((11, 3))
    axes = so.Response(np.arange(3.0), values, estimates=values, errors=values).plot()
    assert len(axes[0].lines) == 22
