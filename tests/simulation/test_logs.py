"""A log gives the same estimates however it was saved, or a message that names the row."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from click.testing import CliRunner

import symobs as so
from symobs.cli.commands import symobs

PROBLEM = '[system]\nA = "[0 1; -1 - cos(t)/5, 0]"\nB = [0, 1]\nC = [1, 0]\n[design]\npoles = [-4, -5]\n'
TIMES = np.cumsum([0, *[0.04, 0.06, 0.05] * 40]).round(2)
# The motion x = 1500 sin t, with the input that causes it.
ROWS = [f"{t},{300 * np.sin(t) * np.cos(t):.6f},{1500 * np.sin(t):.6f}" for t in TIMES]
CLEAN = "\n".join(["t,u1,y1", *ROWS]) + "\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture(scope="module")
def estimated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("logs")
    (folder / "plant.toml").write_text(PROBLEM)
    design = so.load(folder / "plant.toml").design()

    def run(content, table=""):
        (folder / "plant.toml").write_text(f"{PROBLEM}[log]\n{table}", encoding="utf-8")
        (folder / "log.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return so.load(folder / "plant.toml").estimate(folder / "log.csv", design)

    return run


def rebuilt(header, row):
    return "\n".join([header, *(row(*map(float, line.split(","))) for line in ROWS)])


def test_the_estimates_find_the_motion(estimated):
    expected = 1500 * np.array([np.sin(TIMES[-1]), np.cos(TIMES[-1])])
    np.testing.assert_allclose(estimated(CLEAN).estimates[:, -1], expected, rtol=1e-6)


SAVED = {
    "semicolons": GERMAN,
    "title and units": 'Rig 3; run "7"\nt = 0 at the start\n\n'
    + GERMAN.replace("t;u1;y1", "T (s);U_1 [N];y1/mm"),
    "row of units": CLEAN.replace("y1\n", "y1\ns,N,mm\n"),
    "blank rows": CLEAN.replace("\n", "\r\n,,\r\n\r\n"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").replace("-", "−").encode("utf-16"),
    "savetxt": "# " + CLEAN.replace(",", "   "),
    "twice the header": CLEAN.replace(ROWS[9], f"{ROWS[9]}\nt,u1,y1\n{ROWS[9]}\n# restarted"),
    "newest first": "\n".join(["t,u1,y1", *ROWS[::-1]]),
    "thousands": rebuilt("y,note,u,time,", lambda t, u, y: f'"{y:,.6f}",ok,{u},{t},'),
    "milliseconds": rebuilt("t [ms],u,y", lambda t, u, y: f"{1000 * t:.0f},{u},{y}"),
    "stamps": rebuilt("timestamp,u,y", lambda t, u, y: f"2024-03-01 10:00:{t:06.3f},{u},{y}"),
}


@pytest.mark.filterwarnings("ignore::symobs.ModelWarning")
@pytest.mark.parametrize("name", SAVED)
def test_as_it_was_saved(name, estimated):
    np.testing.assert_allclose(estimated(SAVED[name]).estimates, estimated(CLEAN).estimates, atol=1e-8)


def test_gaps_are_bridged_and_named(estimated):
    with pytest.warns(so.ModelWarning, match="y1 is interpolated in 1 empty cell, from .*row 12 on"):
        response = estimated(CLEAN.replace(ROWS[10], ROWS[10].rpartition(",")[0] + ",NaN"))
    np.testing.assert_allclose(response.estimates, estimated(CLEAN).estimates, atol=0.01)
    with pytest.warns(so.ModelWarning, match="gap of 1.56 before .*row 22"):
        estimated("\n".join(["t,u1,y1", *ROWS[:20], *ROWS[50:]]))


@pytest.mark.parametrize(
    ("content", "message", "remedy"),
    [
        (CLEAN.replace(ROWS[3], "0.15,1,ERR"), "row 5: 'ERR' under y1 is not a number", None),
        (CLEAN.replace(ROWS[3], "0.01,1,1"), "row 5: the time goes back", None),
        (CLEAN.replace(ROWS[3], "0,15,1,1"), "row 5 has 4 cells", None),
        (CLEAN.replace(ROWS[3], '0.15,1,"1,234"'), "row 5.*could be 1234 or 1.234", None),
        (CLEAN + "Total,1,2", "row 123: 'Total'", None),
        ("timestamp,u,y\n45352.41667,0,1\n45352.41668,0,1", "row 2.*date in days", None),
        ("t,u1,y1\n", "no rows", None),
        ("\n".join(["ERR,0,0", *ROWS[1:]]), "row 1: 'ERR' under column 1", None),
        ("t\n0\n1", "no header row with the columns t, u1, y1", None),
        ("\n".join(f"{row},7" for row in ROWS), "places 1 to 4", "inputs = 2\noutputs = [3]"),
        (CLEAN.replace("u1", "y1"), "no column u1", "inputs = 2\noutputs = 3"),
        (
            CLEAN.replace("t,u1,y1", "Zeit,u1,φ"),
            "no column t, only Zeit.*under .log",
            'time = "Zeit"\noutputs = ["φ"]',
        ),
        (CLEAN.replace("u1", "force"), "no column u1, only t, force, y1", 'inputs = "force"'),
        (CLEAN.replace("t,", "t (h),"), 'time_unit = "h"', 'time_unit = "h"'),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_a_fault_is_named(content, message, remedy, estimated):
    with pytest.raises(so.ModelError, match=message):
        estimated(content)
    if remedy:
        np.testing.assert_allclose(estimated(content, remedy).estimates, estimated(CLEAN).estimates)


@pytest.mark.slow_except("discrete-periodic")
@pytest.mark.parametrize("example", ["discrete-periodic", "descriptor-circuit"])
def test_the_command_repeats_a_simulation(example, tmp_path):
    log, result = tmp_path / "run.csv", tmp_path / "out.csv"
    for line in (f"simulate --export {log}", f"estimate {log} --output {result} --plot {tmp_path}/a.png"):
        assert CliRunner().invoke(symobs, [*line.split(), "--example", example]).exit_code == 0
    simulated, found = (np.genfromtxt(path, delimiter=",", names=True) for path in (log, result))
    assert found["estimate_2"][-1] == pytest.approx(simulated["state_2"][-1], rel=1e-3)
    assert CliRunner().invoke(symobs, f"estimate {log} -o {log} --example {example}".split()).exit_code == 2


def stamped(header, stamp):
    """The clean log, from three seconds before a new year."""
    start = datetime(2020, 12, 31, 23, 59, 57)
    return rebuilt(header, lambda t, u, y: f"{stamp(start + timedelta(seconds=t))},{u},{y}")


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("time", "%d-%b-%Y %H:%M:%S.%f"),
        ("time", "%M:%S.%f"),
        ("time", "%H:%M:%S.%f"),
        ("time", "%m/%d/%Y %I:%M:%S.%f %p"),
        ("time", "%Y/%m/%d %H:%M:%S.%f"),
        ("Date,Time", "%d.%m.%Y,%H:%M:%S.%f"),
        ("Date,Time", "%Y-%m-%d,%H:%M:%S.%f"),
        ("time", "%H:%M:%S"),  # twenty rows share each
    ],
)
def test_clocks(header, form, estimated):
    with pytest.warns(so.ModelWarning):
        response = estimated(stamped(f"{header},u1,y1", lambda moment: moment.strftime(form)))
    np.testing.assert_allclose(response.time, estimated(CLEAN).time, atol=1e-8 if "%f" in form else 0.06)


def test_a_log_without_a_header_and_one_with_a_repeated_time(estimated):
    with pytest.warns(so.ModelWarning, match="no header"):
        np.testing.assert_allclose(estimated("\n".join(ROWS)).estimates, estimated(CLEAN).estimates)
    with pytest.warns(so.ModelWarning, match="row 4 has the time of the row before.*mean"):
        assert estimated("t,u1,y1\n0,0,1\n1,0,2\n1,0,4\n2,0,5").outputs.tolist() == [[1, 3, 5]]


SCOPES = {
    "settings above, one heading twice": (
        '"Points =",3,\n"Scale = ",0.1,2\n"Inverted = ","NO","NO"\n"Time (s)","Voltage (V)","Voltage (V)"\n'
        "0,1,4\n1E-2,2,5\n2E-2,3,6\n,,"
    ),
    "a counter": "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,0,1e-2,\n0,1,4,\n1,2,5,\n2,3,6,",
    "units below": "X,CH1,CH2,\nSecond,Volt,Volt,\n0,1,4,\n1.0e-02,2,5,\n2.0e-02,3,6,",
    "numbers under a title": "Rig 3,,\n,,\n0,1,4\n0.01,2,5\n0.02,3,6",
    "numbers alone": "0;1;4\n0,01;2;5\n0,02;3;6",
}


@pytest.mark.parametrize("name", SCOPES)
def test_oscilloscopes_are_read_by_place(name, tmp_path):
    (path := tmp_path / "scope.csv").write_text(SCOPES[name])
    design = so.observer(so.System("[0 0; 0 0]", C="[1 0; 0 1]"), [-1, -2])
    response = so.estimate(design, path, columns={"outputs": [3, 2]})
    assert (response.time.tolist(), response.outputs.tolist()) == ([0, 0.01, 0.02], [[4, 5, 6], [1, 2, 3]])
    if "twice" in name:
        assert so.estimate(design, path, columns={"outputs": ["Voltage"] * 2}).outputs[:, 0].tolist() == [
            1,
            4,
        ]
        with pytest.raises(so.ModelError, match="2 columns called Voltage, at the places 2 and 3"):
            so.estimate(design, path, columns={"outputs": ["Voltage", 2]})


@pytest.mark.parametrize("marks", [",.", ";,", "\t.", " ."])
def test_a_long_log_is_read_as_a_short_one_is(marks, estimated):
    table = np.random.default_rng(0).normal(size=(600, 3)).round(4)
    table[:, 0] = np.arange(600) / 8
    rows = [marks[0].join(map(repr, row)).replace(".", marks[1]) for row in table.tolist()]
    header = marks[0].join("tuy")
    assert estimated("\n".join([header, *rows])).outputs.tolist() == [table[:, 2].tolist()]
    rows[500], rows[501] = rows[501], rows[500]
    for blank, row in (([], 503), ([""], 504)):
        with pytest.raises(so.ModelError, match=f"row {row}: the time goes back"):
            estimated("\n".join([header, *rows[:450], *blank, *rows[450:]]))


@pytest.mark.slow
def test_a_long_record_gives_the_estimates_of_its_start():
    """A long one is checked on some intervals only, and is interpolated and stepped in blocks."""
    design, times = so.load(example="ltv-observer").design(), np.arange(40_000) / 100
    u, y = np.sin(times), (np.cos(times) + 1e-3 * np.random.default_rng(0).normal(size=len(times))).round(5)
    whole, start = (so.estimate(design, times[:n], u[:n], y[:n]).estimates for n in (None, 17_000))
    np.testing.assert_allclose(whole[:, :16_900], start[:, :16_900], atol=1e-8)
    short = so.estimate(design, times[:1000], u[:1000], y[:1000]).estimates
    np.testing.assert_allclose(whole[:, :900], short[:, :900], atol=1e-8)
