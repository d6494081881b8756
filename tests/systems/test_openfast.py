"""A rotor of three like blades on a tower, saved in each of the formats of FAST and OpenFAST."""

import numpy as np
import pytest
import scipy.io
import sympy as sp

import symobs as so
from tests.judges import t

SPEED = 1.25
POSITIONS = [
    "1st tower fore-aft bending mode DOF (internal DOF index = DOF_TFA1)",
    *(f"1st flapwise bending-mode DOF of blade {j} (internal DOF index = DOF_BF({j},1))" for j in (1, 2, 3)),
]
STATES = [f"ED {x}, m" for x in POSITIONS] + [f"ED First time derivative of {x}, m/s" for x in POSITIONS]
INPUTS = ["ED Extended input: collective blade-pitch command, rad", "IfW Extended input: wind speed, m/s"]
OUTPUTS = ["ED TTDspFA, (m)", "ED OoPDefl1, (m)"]


def model(azimuth):
    angles = azimuth + 2 * np.pi * np.arange(3) / 3
    K = np.diag([4.321, *(30.17 + 2.345 * np.cos(angles))])
    K[0, 1:], K[1:, 0] = 0.4567 * np.sin(angles), 1.234 * np.sin(angles) + 0.5432 * np.cos(2 * angles)
    A = np.block([[np.zeros((4, 4)), np.eye(4)], [-K, -0.3 * np.eye(4)]])
    B = np.vstack([np.zeros((4, 2)), [[0.1, 0.2], *([7.5 + np.cos(x), 1.5] for x in angles)]])
    return {"A": A, "B": B, "C": np.eye(8)[:2], "D": np.zeros((2, 2))}


def rows(matrix, between=" "):
    return [between.join(f"{x:10.3E}" for x in row) for row in matrix]


def new_file(azimuth, matrices=None, speed=SPEED):
    lines = ["", "Linearized model: Predictions were generated using OpenFAST", "", "Simulation information:"]
    lines += [f"   Rotor Speed:   {speed:.4f} rad/s", f"   Azimuth:   {azimuth:.4f} rad"]
    lines += ["   Number of continuous states:  8", "   Number of discrete states:  0"]
    sections = {"continuous states": STATES, "continuous state derivatives": STATES[::-1]}
    for title, texts in (sections | {"inputs": INPUTS, "outputs": OUTPUTS}).items():
        lines += [
            "",
            f"Order of {title}:",
            "   Row Operating Point  Rotating Frame? Derivative Order Description",
        ]
        for j, text in enumerate(texts, 1):
            lines.append(
                f"  {j}  1.000E+00  {'T' if 'of blade' in text or 'Defl' in text else 'F'}  2  {text}"
            )
    lines += ["", "Linearized state matrices:", ""]
    for name, matrix in (matrices or model(azimuth)).items():
        lines += [f"{name}: {matrix.shape[0]} x {matrix.shape[1]}", *rows(matrix)]
    return "\n".join(lines) + "\n"


def new_files(folder, degrees, change=lambda degree, matrices: None):
    for j, degree in enumerate(degrees, 1):
        change(degree, matrices := model(np.radians(degree)))
        (folder / f"rotor.{j}.lin").write_text(new_file(np.radians(degree), matrices))
    return str(folder / "rotor.*.lin")


DESCRIPTIONS = {
    "States": [f"Row/column  {j} = {x}" for j, x in enumerate(POSITIONS, 1)],
    "Control Inputs": ["Column 1 = rotor collective blade pitch      (rad)    2.19664E-01 op"],
    "Input Wind Disturbances": ["Column 1 = horizontal hub-height wind speed  (m/s)    1.80000E+01 op"],
    "Output Measurements": ["Row   1 = TTDspFA    (m)", "Row   2 = OoPDefl1   (m)"],
}
DEGREES = np.arange(0, 360, 15)


def old_file():
    lines = ["Period of steady state solution   (sec)    5.02655E+00", "Number of steps, NAzimStep    24"]
    lines += ["Order of linearized model, MdlOrder    1"]
    for title, texts in DESCRIPTIONS.items():
        lines += ["", f"Order of {title} in Linearized State Matrices:", "", *(f"   {x}" for x in texts)]
    lines += ["", "Linearized State Matrices:", ""]
    for degree in DEGREES:
        A, B, C, D = model(np.radians(degree)).values()
        lines += [f"--------- Azimuth = {degree:6.2f} deg (with respect to AzimB1Up =   0.00 deg) ---------"]
        for title, left, right in (
            ("op State\t|\top\t|\tA - State", A, B),
            ("op Output\t|\tblank\t|\tC", C, D),
        ):
            parts = zip(rows(left, "\t"), rows(right, "\t|\t"), strict=True)
            lines += [title, *(f" 1.000E+00\t|\t \t|\t{x}\t|\t{y}" for x, y in parts), ""]
    return "\r\n".join(lines)


def assert_is_the_rotor(plant, atol=0.012):
    for time in (0.3, 1.7, 4.1):
        assert np.allclose(
            np.array(plant.A.subs(t, time), float), model(SPEED * time)["A"], rtol=0, atol=atol
        )
    assert float(plant.period) == pytest.approx(2 * np.pi / SPEED, 1e-5)


def test_a_file_for_each_azimuth(tmp_path):
    plant = so.System.from_openfast(new_files(tmp_path, DEGREES))
    assert_is_the_rotor(plant)
    waves = {f(m * sp.Rational(5, 4) * t) for f in (sp.sin, sp.cos) for m in (1, 2)}
    assert plant.A.atoms(sp.sin, sp.cos) == waves  # none follows the rounding
    assert plant.names.inputs == ("collective blade-pitch command", "wind speed")
    assert plant.names.outputs == ("TTDspFA", "OoPDefl1")
    assert plant.names.states[5] == "First time derivative of 1st flapwise bending-mode DOF of blade 1"
    assert "TTDspFA" in repr(plant)
    assert so.System.from_openfast(sorted(tmp_path.iterdir())) == so.System.from_openfast(tmp_path) == plant


def test_the_old_format_and_the_toolbox_agree(tmp_path):
    (tmp_path / "old.lin").write_text(old_file(), newline="")
    held = {name: np.dstack([model(x)[name] for x in np.radians(DEGREES)]) for name in "ABCD"}
    saved = {"AMat": held["A"], "CMat": held["C"], "Azimuth": DEGREES, "Period": 5.02655, "RotSpeed": SPEED}
    saved |= {f"{x}{d}Mat": held[x][:, [j]] for x in "BD" for j, d in enumerate(("", "d"))}
    keys = ("DescStates", "DescCntrlInpt", "DescDisturbnc", "DescOutput")
    saved |= {key: np.array(x, object)[:, None] for key, x in zip(keys, DESCRIPTIONS.values(), strict=True)}
    scipy.io.savemat(tmp_path / "old.mat", saved)
    for name in ("old.lin", "old.mat"):
        assert_is_the_rotor(plant := so.System.from_openfast(tmp_path / name))
        assert plant.names[1:] == (("rotor collective blade pitch",), ("TTDspFA", "OoPDefl1"))
        assert plant.names.states[4] == "First time derivative of 1st tower fore-aft bending mode DOF"
        assert (
            sp.Matrix([[2, 15, 15, 15]]) / 10
            == so.System.from_openfast(tmp_path / name, inputs="wind").B[4:, :].T
        )


def test_picks(tmp_path):
    pattern = new_files(tmp_path, DEGREES[::2])
    plant = so.System.from_openfast(pattern, states=["tower", 5], inputs=[2], outputs="ttdspfa")
    assert plant == so.System("[0 1; -4.321 -0.3]", "[0; 0.2]", "[1 0]", 0, period=plant.period)
    for picks, message in [
        ({"states": [0]}, "from 1 to 8"),
        ({"states": "blade"}, "names 3 of the states"),
        ({"outputs": ["RotSpeed"]}, "1 TTDspFA; 2 OoPDefl1"),
        ({"inputs": [1, "pitch"]}, "only once"),
        ({"inputs": range(1, 10**9)}, "limit"),
    ]:
        with pytest.raises(so.ModelError, match=message):
            so.System.from_openfast(pattern, **picks)


def test_few_azimuths_are_made_up_for_or_refused(tmp_path):
    pattern = new_files(tmp_path, [0.4, 120, 330])
    with pytest.warns(so.ModelWarning, match="3 blades are taken as alike"):
        assert_is_the_rotor(so.System.from_openfast(pattern, outputs=[1]))
    with pytest.raises(so.ModelError, match=r"too few.*OoPDefl1 has no like"):
        so.System.from_openfast(pattern)
    with pytest.raises(so.ModelError, match=r"too few.*even if the blades are alike"):
        so.System.from_openfast(new_files(tmp_path, [0, 120, 240]), outputs=[1])


def test_spoilt_samples_are_named_and_left_out(tmp_path):
    def spoil(degree, matrices):
        matrices["A"][4, 1] = {60: -21, 180: -59, 300: -56}.get(degree, matrices["A"][4, 1])

    with pytest.warns(so.ModelWarning, match=r"A\(5,2\) is -21 at the azimuth 60 degrees, -59 at .* -56 at"):
        assert_is_the_rotor(so.System.from_openfast(new_files(tmp_path, DEGREES[::2], spoil)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("not a model", "no line 'Rotor Speed:'"),
        (new_file(0)[:-300], "cut short"),
        (new_file(0).replace("-4.321E+00", "**********"), "no number"),
        (new_file(0, speed=2), "one operating point"),
        (new_file(0).replace("TTDspFA", "TTDspSS"), "other states, inputs or outputs"),
        (old_file()[:-4000], "cut short"),
        (old_file().replace("MdlOrder    1", "MdlOrder    2"), "MdlOrder = 1"),
    ],
    ids=range(7),
)
def test_bad_files(text, message, tmp_path):
    pattern = new_files(tmp_path, DEGREES[::3])
    (tmp_path / "rotor.99.lin").write_text(text)
    with pytest.raises(so.ModelError, match=message):
        so.System.from_openfast(pattern)


def test_a_parked_rotor_is_constant(tmp_path):
    (tmp_path / "parked.lin").write_text(new_file(0, speed=0))
    assert so.System.from_openfast(tmp_path / "parked.lin").period is None


def test_a_state_that_is_tied_to_nothing_decays(tmp_path):
    def cut_loose(degree, matrices):
        matrices["A"][3], matrices["A"][:, 3] = 0, 0

    with pytest.warns(
        so.ModelWarning, match="Nothing drives or reads 1st flapwise bending-mode DOF of blade 3,"
    ):
        assert so.System.from_openfast(new_files(tmp_path, DEGREES[::2], cut_loose)).A[3, 3] == -1


@pytest.mark.slow
def test_the_names_go_on(tmp_path):
    new_files(tmp_path, DEGREES[::2])
    (tmp_path / "rotor.toml").write_text(
        '[system]\nfile = "rotor.*.lin"\ninputs = ["pitch"]\n[design]\ndecay = 0.3'
    )
    design = so.load(tmp_path / "rotor.toml").design()
    assert design.certify(digits=8).verdict == "proved"
    assert "TTDspFA" in repr(design)
    run = so.simulate(design, np.linspace(0, 2, 101), "sin(t)", x0=np.ones(8))
    assert "1st tower fore-aft bending mode DOF" in run.plot()[0].get_legend_handles_labels()[1]
    table = np.vstack([run.outputs[::-1], run.time, run.inputs]).T
    header = "OoPDefl1 (m),TTDspFA (m),Time (s),collective blade-pitch command"
    np.savetxt(tmp_path / "log.csv", table, delimiter=",", header=header, comments="")
    assert np.allclose(so.estimate(design, tmp_path / "log.csv").estimates, run.estimates, atol=1e-4)
    pytest.importorskip("control")
    assert design.to_control().input_labels == ["collective blade-pitch command", "TTDspFA", "OoPDefl1"]
