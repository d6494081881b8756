"""A log gives the same estimates however it was saved, or a message that names the row."""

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
    with pytest.warns(so.ModelWarning, match="y1 is interpolated in 1 empty cells, from .*row 12 on"):
        response = estimated(CLEAN.replace(ROWS[10], ROWS[10].rpartition(",")[0] + ",NaN"))
    np.testing.assert_allclose(response.estimates, estimated(CLEAN).estimates, atol=0.01)
    with pytest.warns(so.ModelWarning, match="gap of 1.56 before .*row 22"):
        estimated("\n".join(["t,u1,y1", *ROWS[:20], *ROWS[50:]]))


@pytest.mark.parametrize(
    ("content", "message", "remedy"),
    [
        (CLEAN.replace(ROWS[3], "0.15,1,ERR"), "row 5: 'ERR' under y1 is not a number", None),
        (CLEAN.replace(ROWS[3], "0.01,1,1"), "row 5: the time goes back", None),
        (CLEAN.replace(ROWS[3], "0.1,1,1"), "row 5 has the time of the row before", None),
        (CLEAN.replace(ROWS[3], "0,15,1,1"), "row 5 has 4 cells", None),
        (CLEAN.replace(ROWS[3], '0.15,1,"1,234"'), "row 5.*could be 1234 or 1.234", None),
        (CLEAN + "Total,1,2", "row 123: 'Total'", None),
        ("timestamp,u,y\n45352.41667,0,1\n45352.41668,0,1", "row 2.*date in days", None),
        ("t,u1,y1\n", "no rows", None),
        ("\n".join(ROWS), "no header row with the columns t, u1, y1", None),
        (CLEAN.replace("t,u1,y1", "Zeit,u1,φ"), "no header.*under .log", 'time = "Zeit"\noutputs = ["φ"]'),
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
