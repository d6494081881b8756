import numpy as np
import pytest
import scipy.io
import sympy as sp

import symobs as so
from tests.judges import assert_places, t

EXACT = so.System("[0 1; -4 - 0.3cos(pi*t/2), -0.5 + 0.25sin(3pi*t/2)]", "[0; 1]", "[1, 0.1cos(pi*t/2)]")
DEGREES = np.arange(0, 361, 20)


def at(matrix, times):
    return np.array([matrix.subs(t, time) for time in times], dtype=float)


def A(time):
    return np.array(
        [[0, 1], [-4 - 0.3 * np.cos(np.pi * time / 2), -0.5 + 0.25 * np.sin(3 * np.pi * time / 2)]]
    )


SAMPLES = {name: at(getattr(EXACT, name), DEGREES / 90) for name in "ABC"}


def test_a_short_series_is_found_again():
    uneven = np.random.default_rng(0).uniform(-4, 8, 25)
    for plant in (
        so.System.from_samples(uneven, at(EXACT.A, uneven), [0, 1], at(EXACT.C, uneven)[:, 0], period=4),
        so.System.from_samples(DEGREES, **SAMPLES, period=4, unit="degrees"),
        so.System.from_samples(None, **SAMPLES, period=4),
        so.System.from_samples(None, A, "[0; 1]", EXACT.C, period=4),
        so.System.from_fourier(
            {0: "[0 1; -4 -0.5]", "cos1": "[0 0; -0.3 0]", 3: [[0, 0], [0, -0.125j]]},
            [0, 1],
            {0: [1, 0], 1: [0, 0.05], -1: [0, 0.05]},
            period=4,
        ),
    ):
        assert plant == EXACT
    with pytest.warns(so.ModelWarning, match="angles in degrees"):
        assert so.System.from_samples(DEGREES, **SAMPLES, period=4) == EXACT


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-10])
def test_the_error_is_as_reported_and_the_series_short(tol):
    plant = so.System.from_samples(None, lambda time: -1 / (2 + np.cos(time)), period=2 * np.pi, tol=tol)
    times = np.linspace(0, 7, 200)
    error = np.abs(sp.lambdify(t, plant.A[0])(times) + 1 / (2 + np.cos(times))).max()
    assert (plant.period, error < tol, error < 1.5 * plant.fit_error) == (2 * sp.pi, True, True)
    assert len(plant.A[0].args) <= 2 + np.log(tol) / np.log(2 - np.sqrt(3))


def test_noise_is_not_fitted_and_a_small_entry_is():
    times = np.linspace(0, 4, 72)
    noisy = at(EXACT.A, times) + 1e-4 * np.random.default_rng(1).standard_normal((72, 2, 2))
    plant = so.System.from_samples(times, noisy, C=[1, 0], period=4, tol=1e-3)
    assert plant.A.atoms(sp.sin, sp.cos) == EXACT.A.atoms(sp.sin, sp.cos)
    design = so.observer(plant, [-1, -2])
    assert_places(design)
    assert all("fitted plant" in repr(result) for result in (plant, design, design.certify(10)))
    with pytest.raises(so.ModelError, match=r"No series fits A.*tol="):
        so.System.from_samples(times, noisy, period=4, tol=1e-6)
    found = so.System.from_samples(times, noisy, period=4)
    assert found.A.atoms(sp.sin, sp.cos) == EXACT.A.atoms(sp.sin, sp.cos) and 3e-5 < found.fit_error < 1e-4
    scaled = at(EXACT.A, times) * [[1, 1e8], [1e-3, 1]]
    assert so.System.from_samples(times, scaled, period=4).A[1, 0] == EXACT.A[1, 0] / 1000


def test_files(tmp_path):
    np.savez(tmp_path / "a.npz", t=DEGREES / 90, period=4, **SAMPLES)
    last = {name: np.moveaxis(values, 0, 2) for name, values in SAMPLES.items()}
    scipy.io.savemat(tmp_path / "a.mat", {"azimuth_deg": DEGREES, **last})
    table = np.hstack([DEGREES[:, None], *(values.reshape(len(DEGREES), -1) for values in SAMPLES.values())])
    rows = "\n".join(";".join(map(repr, row)).replace(".", ",") for row in table.tolist())
    header = "Rotor\n\nAzimuth (°);A11;A12;A(2,1);A_2_2;B1;B2;C1;C2\n"
    (tmp_path / "a.csv").write_text(header + rows, encoding="cp1252")
    assert so.System.from_samples(tmp_path / "a.npz") == EXACT
    assert so.System.from_samples(tmp_path / "a.mat", period=4) == EXACT
    assert so.System.from_samples(tmp_path / "a.csv", period=4) == EXACT
    for name in ("b.mat", "b.npz", "b.csv"):
        (tmp_path / name).write_text("not data")
        with pytest.raises(so.ModelError, match=name):
            so.System.from_samples(tmp_path / name, period=4)


@pytest.mark.parametrize(
    ("times", "values", "message"),
    [
        (None, A, "correct the period"),
        (None, lambda time: np.sign(np.sin(2 * np.pi * time / 3)), "piecewise"),
        ([0, 1, 2], np.ones((4, 2, 2)), r"shape \(3, rows"),
        ([0, 1, 2], np.full((3, 1, 1), np.nan), "not finite"),
        (np.linspace(0, 1, 40), np.exp(np.linspace(0, 1, 40)), "more samples"),
        (range(10**9), A, "limit"),
    ],
)
def test_bad_samples(times, values, message):
    with pytest.raises(so.ModelError, match=message):
        so.System.from_samples(times, values, period=3)


def test_a_series_that_only_interpolates_is_not_trusted():
    with pytest.warns(so.ModelWarning, match="Check the period"):
        so.System.from_samples(DEGREES / 90, SAMPLES["A"], period=4.3, tol=1e-4, unit="time")


def test_samples_of_scalars():
    angles = np.radians(DEGREES)
    plant = so.System.from_samples(angles, np.cos(angles), np.sin(angles), 2, period=2 * np.pi)
    assert plant == so.System("cos(t)", "sin(t)", 2)


@pytest.mark.parametrize("count", [12, 35, 36])
@pytest.mark.parametrize("form", ["%.3e", "%.3f", "%.5e"])
def test_a_fit_does_not_follow_the_rounding(form, count):
    times = np.arange(count) * 4 / count
    values = np.array(list(map(A, times))) * 1.2345
    plant = so.System.from_samples(times, np.char.mod(form, values).astype(float), period=4)
    assert plant.A.atoms(sp.sin, sp.cos) == EXACT.A.atoms(sp.sin, sp.cos)
    assert np.abs(at(plant.A, times) - values).max() < 1e-3


@pytest.mark.parametrize("tol", [{}, {"tol": 1e-6}])
@pytest.mark.parametrize("miss", [1e-2, 1e6])
def test_a_spoilt_sample_is_named_and_left_out(miss, tol):
    values = SAMPLES["A"].copy()
    values[5, 1, 1] += miss
    with pytest.warns(so.ModelWarning, match=r"A\(2,2\) is \S+ at the azimuth 100 degrees"):
        assert so.System.from_samples(DEGREES, values, period=4, unit="degrees", **tol).A == EXACT.A


def test_a_pulse_is_not_taken_for_spoilt_samples():
    values = SAMPLES["A"].copy()
    values[5:8, 1, 1] += 10
    with pytest.raises(so.ModelError, match=r"No series fits A.*the most in A\(2,2\) at the azimuth"):
        so.System.from_samples(DEGREES, values, period=4, unit="degrees", tol=1e-3)
