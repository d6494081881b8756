import json
import runpy
import signal
import subprocess
import sys

import numpy as np
import pytest
import sympy as sp
from click.testing import CliRunner

import symobs as so
from symobs.cli.commands import symobs
from symobs.problems.examples import example_names


def run(line):
    result = CliRunner().invoke(symobs, line.split(), catch_exceptions=False)
    return result.exit_code, result.stdout, result.stderr


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_main_job():
    status, output, _ = run("design --example periodic-shift")
    assert status == 0
    for part in (
        "period: 2*pi",
        "v_2(t)",
        "alpha_2(t)",
        "H_1",
        "H(t)",
        "Proved",
        "exp(-4*pi)",
        "0.00186744273170798881443021293482703039342",
    ):
        assert part in output
    assert all(part in run("design --example ltv-observer")[1] for part in ("U_c(t)", "c_2(t)", "d(t)"))


MANOEUVRES = ("pendulum-swing", "proportional-navigation", "halo-orbit")  # test_projects.py runs these


@pytest.mark.slow_except("periodic-shift", "discrete-periodic")
@pytest.mark.parametrize("name", [name for name in example_names() if name not in MANOEUVRES])
def test_every_example_designs_and_simulates(name, tmp_path):
    assert name in run("examples")[1]
    (tmp_path / "mine.toml").write_text(run(f"examples {name}")[1])
    status, output, _ = run("design mine.toml --json --digits 12")
    assert status == 0
    report = json.loads(output)
    if "feedback" in report:  # the runs of these have tests of their own
        assert report["certificate"]["stable"] and report["observer"]["formula"]
        return
    assert report["steps"]
    if "\nover = " in (tmp_path / "mine.toml").read_text():  # its loop has no one transient, but a bound
        assert report["certificate"]["verdict"] == "proved" and report["certificate"]["bound"]
    else:
        assert "goal" not in report or report["quality"]["transient"] >= 1
    data = json.loads(run("simulate mine.toml --json --plot run.png --export run.csv")[1])
    decaying = data["errors"] or data["states"]
    assert max(abs(row[-1]) for row in decaying) < 0.01 * max(abs(x) for row in decaying for x in row)
    assert (tmp_path / "run.png").stat().st_size > 5000
    assert len((tmp_path / "run.csv").read_text().splitlines()) == len(data["time"]) + 1


def test_exit_status_follows_the_verdict(tmp_path):
    assert run("certify --example periodic-shift")[0] == 0
    status, output, _ = run(
        "certify --example periodic-shift-printed --json --plot poles.svg --export check.tex"
    )
    assert "Refuted" in (tmp_path / "check.tex").read_text()
    assert (status, json.loads(output)["verdict"]) == (1, "refuted")
    (tmp_path / "edge.toml").write_text('[system]\nA = "[0, 1; -10cos(t), -24 - 10sin(t)]"')
    assert run("certify edge.toml --digits 5")[0] == 3
    (tmp_path / "fixed.toml").write_text(
        '[system]\nA = "[1 0; 0 2]"\nC = "[1 0]"\n[design]\npoles = [-1, -2]'
    )
    assert run("design fixed.toml")[0] == 1


def test_floquet_uses_the_gain_of_the_file():
    assert json.loads(run("floquet --example periodic-shift-printed --json")[1])["multipliers"][0].startswith(
        "2655.62"
    )
    assert "535.4916555247647365" in run("floquet --example periodic-shift --digits 25")[1]


def test_latex_and_export(tmp_path):
    status, output, _ = run(
        "design --example periodic-shift --latex H --export a.tex --export a.c --plot a.pdf"
    )
    assert (status, output[:6]) == (0, "H(t) =")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.c", "a.h", "a.pdf", "a.tex"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("design missing.toml", "missing.toml"),
        ("design", "FILE"),
        ("design .", "Cannot read"),
        ("design --example periodic", "did you mean periodic-shift"),
        ("design --example periodic-shift --digits 0", "digits"),
        ("design --example periodic-shift --digits 99999", "limit"),
        ("design --example periodic-shift --latex Z", "no step Z"),
        ("design --example periodic-shift --export x.doc", ".tex"),
        ("floquet --example descriptor-circuit", "no period"),
    ],
)
def test_bad_input(line, message):
    status, output, errors = run(line)
    assert (status, output) == (2, "")
    assert message in errors


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_progress_shows_on_a_terminal_and_ctrl_c_ends_the_work():
    import os

    ours, theirs = os.openpty()
    command = [sys.executable, "-m", "symobs", "certify", "--example", "ltv-observer", "--digits", "2000"]
    environment = {**os.environ, "TERM": "xterm", "TTY_COMPATIBLE": "1", "TTY_INTERACTIVE": "1"}

    def as_in_a_shell():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=theirs, env=environment, preexec_fn=as_in_a_shell
    ) as process:
        os.close(theirs)
        shown = b""
        while b"Monodromy" not in shown:
            shown += os.read(ours, 4096)
        process.send_signal(signal.SIGINT)
        while b"Interrupted" not in shown:
            shown += os.read(ours, 4096)
        assert (process.communicate()[0], process.returncode) == (b"", 130)
    assert b"Traceback" not in shown


@pytest.mark.parametrize("command", ["floquet", "simulate", "design --plot gain.png"])
def test_a_missing_value_gets_a_remedy_that_a_file_can_follow(command, tmp_path):
    (tmp_path / "open.toml").write_text('[system]\nA = "q + cos(t)"\nC = "1"\n[design]\npoles = [-1]\n')
    status, _, message = run(f"{command} open.toml")
    assert status == 2
    assert "[parameters]" in message


@pytest.mark.parametrize(
    ("command", "unused"),
    [
        ("design", "[gain]; [simulation]"),
        ("simulate", "[gain]"),
        ("certify", "method of [design]; [simulation]"),
        ("floquet", "[design]; [simulation]"),
    ],
)
def test_what_a_command_does_not_use_is_named(command, unused, tmp_path):
    text = run("examples periodic-shift-printed")[1]
    (tmp_path / "all.toml").write_text(f'title = "Mine"\n{text}\n[simulation]\nend = 1')
    _, output, errors = run(f"{command} all.toml --digits 5")
    assert f"{command} does not use {unused}." in errors
    assert "Mine" in output


def test_a_parameter_has_one_range():
    status, _, error = run("certify --example mathieu --over a=1:2 --over a=3:4")
    assert (status, "twice" in error) == (2, True)


@pytest.mark.parametrize(
    ("flags", "key", "expected"),
    [
        ("--series q:2 --boundary a=1", "boundary", ["1 - q - q**2/8", "1 + q - q**2/8"]),
        ("--series q:0", "exponents", ["I*sqrt(2)", "-I*sqrt(2)"]),
    ],
)
def test_floquet_in_series(tmp_path, flags, key, expected):
    (tmp_path / "p.toml").write_text('[system]\nA = "[0 1; -a + 2q*cos(2t), 0]"\n[parameters]\na = 2\nq = 1')
    result = CliRunner().invoke(symobs, ["floquet", str(tmp_path / "p.toml"), "--json", *flags.split()])
    assert set(map(sp.sympify, json.loads(result.stdout)[key])) == set(map(sp.sympify, expected))


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ("--exact", 0, "exp(-2*pi*b)"),
        ("--stable-for", 0, "b > 0"),
        ("--exact --series b:1", 2, "only one of"),
        ("--boundary b=0", 2, "needs --series"),
        ("--series b", 2, "as in q:4"),
    ],
)
def test_floquet_in_formulas(tmp_path, flags, status, words):
    (tmp_path / "p.toml").write_text('[system]\nA = "cos(t) - b"')
    result = CliRunner().invoke(symobs, ["floquet", str(tmp_path / "p.toml"), *flags.split()])
    assert result.exit_code == status and words in result.output


def test_a_page_in_H_and_code_in_an_angle(tmp_path):
    file, page, code = (tmp_path / name for name in ("p.toml", "law.tex", "law.py"))
    file.write_text('[system]\nA = "cos(w*t)"\nC = 1\n[parameters]\nw = 3\n[design]\npoles = [-1]')
    command = ["design", str(file), "--gain", "H", "--angle", "w*t", "--export", str(page)]
    assert "add that export" in CliRunner().invoke(symobs, command).output
    assert CliRunner().invoke(symobs, [*command, "--export", str(code)]).exit_code == 0
    assert "A + H C" in page.read_text("utf-8").replace("\\,", " ")
    assert runpy.run_path(code)["gain"](np.pi) == pytest.approx(0)


MOTOR = """
[system]
A = "[0 1; 0, -c]"
B = "[0; 1]"
C = "[1 0]"
[parameters]
c = 1
[design]
poles = [-8, -9]
[feedback]
track = 1
poles = [-1, -2, -3]
"""


def test_a_sampled_controller_follows_its_reference(tmp_path):
    more = "[sampling]\ndt = 0.05\ndelay = 1\n[simulation]\nreference = 2\n"
    more += 'plant = "[x2; u1 - c*x2 - 0.3sin(x1)]"'
    (tmp_path / "motor.toml").write_text(MOTOR + more)
    assert json.loads(run("simulate motor.toml --json")[1])["outputs"][0][-1] == pytest.approx(2, abs=1e-3)
    status, output, _ = run(
        "design motor.toml --digits 8 --export law.c --export law.py --dtype float --limits -1:2"
    )
    assert status == 0 and "Controller with" in output and "float" in (tmp_path / "law.c").read_text()
    law = runpy.run_path(tmp_path / "law.py")
    assert {law["output"](0, [size, 0, 0, 0], size, 0)[0] for size in (-99, 99)} == {-1, 2}


@pytest.mark.parametrize(
    ("command", "more", "status", "words"),
    [
        ("certify motor.toml --over c=0.9:1.1", "", 0, "Proved"),
        ("certify motor.toml --over c=-9:1", "", 1, "Refuted"),
        ("certify motor.toml --bound", "", 2, "takes no bound"),
        ("design motor.toml --round 3", "", 2, "two gains"),
        ("design motor.toml --dtype float", "", 2, "add that export"),
        ("design motor.toml", "[sampling]\nsteps = 4", 2, "needs a period"),
    ],
)
def test_commands_on_a_controller(tmp_path, command, more, status, words):
    (tmp_path / "motor.toml").write_text(MOTOR + more)
    found, *texts = run(command)
    assert found == status and words in "".join(texts)


@pytest.mark.slow
def test_the_examples_of_loops_reject_their_loads():
    y = so.load(example="blade-load").simulate().states[0]
    steady, once = np.abs(np.fft.rfft(y[-400:]))[[0, 4]] / 200
    assert np.abs(y[:100]).max() > 0.1 and max(steady, once) < 2e-4
    current = so.load(example="converter").simulate()
    error = (current.states[0] - 20 * np.sin(np.pi * current.time / 100))[-400:]
    offset, at_50_hz, at_150_hz = np.abs(np.fft.rfft(error))[[0, 2, 6]] / 200
    assert max(offset, at_50_hz) < 0.05 < at_150_hz < 1  # the ripple makes the third harmonic


def test_a_linearised_plant_in_its_own_coordinates(tmp_path):
    system = '[system]\nf = "u - x^2"\nstates = "x"\ninputs = "u"\nalong = [2]\ninput_along = [4]\n'
    (tmp_path / "p.toml").write_text(
        system + "[feedback]\npoles = [-5]\n[simulation]\nnonlinear = true\nx0 = [3]"
    )
    assert json.loads(run("simulate p.toml --json")[1])["states"][0][-1] == pytest.approx(2, abs=1e-4)
    assert run("design p.toml --nonlinear --export law.py")[0] == 0
    assert runpy.run_path(tmp_path / "law.py")["update"](0, [2]) == pytest.approx([4])
