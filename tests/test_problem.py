from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from click.testing import CliRunner

import symobs as so
from symobs.cli.commands import symobs

CLEAN = """# Größe
[system]
A = "[1 0; 0 a]"
C = "[1, cos(t)]"

[parameters]
a = 2

[design]
goal = "observer"
poles = [-1, -2.5]
method = "shift"
"""


def loaded(tmp_path, content):
    (path := tmp_path / "problem.toml").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    return so.load(path)


VARIANTS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "curly quotes": CLEAN.replace('= "', "= “").replace('"', "”"),
    "curly quotes in a code page": CLEAN.replace('= "', "= “")
    .replace('"', "”")
    .replace("-", "–")
    .encode("cp1252"),
    "letter case": CLEAN.replace("[system]", "[System]")
    .replace("A =", "a =")
    .replace("poles", "POLES")
    .replace("shift", "Shift"),
    "Greek key": CLEAN.replace("0 a]", "0 ω]").replace("a = 2", "ω = 2"),
    "two lines": CLEAN.replace("1 0; 0 a", "1 0\n     0 a"),
    "rows as texts": CLEAN.replace('"[1 0; 0 a]"', '["1 0", "0 a"]'),
    "rows on lines": CLEAN.replace('"[1 0; 0 a]"', "[1 0]\n    [0 a]"),
    "rows in triple quotes": CLEAN.replace('"[1 0; 0 a]"', '"""\n[1 0]\n[0 a]\n"""'),
    "short decimals": CLEAN.replace("a = 2", "a = .2e1").replace("-1,", "-1.,"),
    "LaTeX": CLEAN.replace("0 a]", r"0 \theta]").replace("a = 2", "theta = 2").replace("cos", r"\cos"),
    "left division": CLEAN.replace('"[1 0; 0 a]"', r'"M\f"').replace(
        "a = 2", 'M = [[2, 0], [0, 1]]\nf = "2eye(2)"'
    ),
    "numpy": CLEAN.replace("cos", "np.cos"),
    "title": 'title = "My plant"\n' + CLEAN.replace("[system]", "[[system]]"),
    "bare title": "My plant, v2\n============\n" + CLEAN,
    "MATLAB": CLEAN.replace('"', "").replace("; 0 a]", " ... goes on\n ; 0 a];  % states").replace("#", "%"),
    "colons": CLEAN.replace(" = ", ": "),
    "definitions": CLEAN.replace("[1 0; 0 a]", "d = [1 a]\nA = diag(d)"),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_files_as_editors_save_them(name, tmp_path):
    problem = loaded(tmp_path, VARIANTS[name])
    assert problem.system == so.System("[1 0; 0 2]", C="[1, cos(t)]")
    assert (problem.design().poles, problem.design().method) == ((-1, sp.Rational(-5, 2)), "shift")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN[8:].replace("cos(t)", "cos(π*t)").encode("cp1253"), "line 3.*code page"),
        (CLEAN.replace("a = 2", "A = 2"), "letter case matters"),
        (CLEAN.replace("a = 2", "a = 2\nb = 3"), "no formula holds it"),
        (CLEAN.replace("a = 2", 'a = "2a"'), "through itself"),
        (CLEAN.replace("a = 2", "a = 2,5"), "line 7"),
        (CLEAN.replace("a = 2", "a = nan"), "parameter a"),
        (CLEAN.replace("poles", "pole"), "did you mean poles"),
        (CLEAN.replace("[design]", "[desing]"), "did you mean design"),
        (CLEAN.replace("C =", "a ="), "twice"),
        (CLEAN.replace("C =", "E ="), "descriptor"),
        (CLEAN.replace("[system]", ""), r"under \[system\]"),
        (CLEAN.replace("a = 2", 'a = "9^9^9"'), "limit"),
        ("x = " + "[" * 10_000, "limit"),
        ("[system]\nA = [" + "1., " * 10**6 + "]", "limit"),
        ("", r"no \[system\]"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\xff\xd8", "UTF-8|TOML"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_faults_are_named(content, message, tmp_path):
    with pytest.raises(so.ModelError, match=message):
        loaded(tmp_path, content)


@pytest.mark.parametrize(
    ("right", "wrong", "remedy", "mended"),
    [
        ("a = 2", "a = 2,0", "with a point", "a = 2.0"),
        ("a = 2", 'a = "2', 'end the value with "', 'a = "2"'),
        ("a = 2", 'a = "1" + 1', "put it inside", 'a = "1 + 1"'),
        ("a = 2", "a = 2 kg", "# before a unit", "a = 2 # kg"),
        ("a = 2", 'α = 1\na = "2alpha"', "write alpha", 'alpha = 1\na = "2alpha"'),
        ("a = 2", "a =", "give it one", "a = 2"),
        ("a = 2", "a = 2\na = 3", "keep one", "a = 2"),
        ("a = 2", "a = 2\nthe gain", "comment with #", "a = 2\n# the gain"),
        ("a = 2", "a = (2", "close each one", "a = (2)"),
        ("# Größe", "version = 2", "# before it", "# version = 2"),
        ("\n[parameters]\na", "a", r"parameter under \[parameters\]", "[parameters]\na"),
        ("[design]", "end = 1\n[design]", "remove it", "[design]"),
        (
            'goal = "observer"',
            "[gain]\nend = 1\n[design]",
            r"under \[simulation\]",
            "[simulation]\nend = 1\n[design]",
        ),
        ("cos(t)]", "np.array([cos(t)])]", "keep its brackets", "([cos(t)])]"),
        ("cos(t)]", "cos(t) + 0°]", r"\*pi/180", "cos(t) + 0*pi/180]"),
        ("cos(t)]", "cos{t}]", "parentheses|use \\( \\)", "cos(t)]"),
        ("cos(t)]", r"cos(t) + 0\pi]", r"\*pi for a product", "cos(t) + 0*pi]"),
        ("[1 0; 0 a]", "[0 0; 0 a-1] + 1", r"by eye\(n\)", "[0 0; 0 a-1] + 1*eye(2)"),
        ("[1 0; 0 a]", "[1 0; 0, a/2(2)]", r"\(a/b\)\*c", "[1 0; 0, (a/2)*(2)]"),
        (
            "[system]",
            '[system]\nE = "[1 0; 0 0]"',
            'kind = "descriptor"',
            '[system]\nE = "[1 0; 0 0]"\nkind = "descriptor"',
        ),
        ("[system]", "[system]\nperiod = 3", r"multiple of 2\*pi", '[system]\nperiod = "2*pi"'),
    ],
)
def test_a_remedy_mends_the_file(right, wrong, remedy, mended, tmp_path):
    with pytest.raises(so.ModelError, match=remedy):
        loaded(tmp_path, CLEAN.replace(right, wrong))
    system = loaded(tmp_path, CLEAN.replace(right, mended)).system
    assert (sp.diag(1, 2), sp.Matrix([[1, sp.cos(system.time)]])) == (system.A, system.C)


FORMS = {
    "E": 'A = "[0 1; -2k 0]"\nE = "diag(1, 2)"\n[parameters]\nk = "2 + cos(t)"',
    "mechanical": 'M = 2\nK = "4 + 2cos(t)"',
    "time": 'A = "[0 1; -k 0]"\ntime = "ψ"\n[parameters]\nk = "2 + diff(sin(ψ))"',
    "fourier": 'period = "2pi"\n[system.A]\n0 = "[0 1; -2 0]"\ncos1 = [[0, 0], [-1, 0]]',
    "file": 'file = "rotor.csv"\nperiod = "2pi"',
    "times": 'period = "2pi"\ntimes = [0, "pi/2", "pi", "3pi/2"]\n'
    f"A = {[[[0, 1], [x, 0]] for x in (-3, -2, -1, -2)]}",
    "nonlinear": 'f = "[v; u - x^2/2]"\nstates = ["x", "v"]\ninputs = "u"\nalong = "[a + cos(t); -sin(t)]"\n'
    "[parameters]\na = 2",
}


@pytest.mark.parametrize("name", FORMS)
def test_every_way_to_state_a_plant(name, tmp_path):
    (tmp_path / "rotor.csv").write_text(
        "azimuth_deg,A11,A12,A21,A22\n0,0,1,-3,0\n90,0,1,-2,0\n180,0,1,-1,0\n270,0,1,-2,0"
    )
    system = loaded(tmp_path, f"[system]\n{FORMS[name]}").system
    assert (system.A, system.period) == (sp.Matrix([[0, 1], [-2 - sp.cos(system.time), 0]]), 2 * sp.pi)


def test_parameters_reach_every_formula(tmp_path):
    problem = loaded(
        tmp_path,
        """[system]
        kind = "discrete"
        A = "[1, 1; 0, cos(2pi*k/N)]"
        C = "[1 0]"
        [parameters]
        N = 4
        r = 0.12345678901234567890123
        p = "r + i/N"
        [design]
        poles = ["p", "2r - p"]""",
    )
    assert problem.system.period == 4
    assert problem.design().poles[0] == sp.Rational("0.12345678901234567890123") + sp.I / 4


@pytest.mark.parametrize("request_", ["", 'goal = "state_feedback"', 'method = "lqr"'])
def test_weights_in_place_of_poles(request_, tmp_path):
    design = loaded(tmp_path, f"[system]\nA = 0\nB = 1\nC = 1\n[design]\nQ = 4\nR = 1\n{request_}").design()
    assert design.goal == ("state_feedback" if request_ else "observer")
    assert float(design.gain[0]) == pytest.approx(2, rel=0.05)


SPRING = """
[system]
A = "[0 1; -w(t), -c]"
C = "[1 0]"
[parameters]
c = 1
"""


def test_a_gain_is_checked_over_the_ranges_of_its_table(tmp_path):
    ranges = 'over = {"w(t)" = [2, 5], "diff(w(t))" = ["-c", "c"]}'
    for rate, verdict in ((0.1, "proved"), (2, "refuted")):
        (tmp_path / "spring.toml").write_text(f'{SPRING}[gain]\nL = "[c; 0]"\n{ranges}\nrate = {rate}')
        assert so.load(tmp_path / "spring.toml").certify().verdict == verdict


def test_the_commands_take_signals(tmp_path):
    file, log, picture = (str(tmp_path / name) for name in ("spring.toml", "log.csv", "gain.png"))
    tables = '[design]\npoles = [-2, -3]\n[simulation]\nend = 10\nsignals = {"w(t)" = 1}'
    Path(file).write_text(SPRING + tables)
    runs = [
        CliRunner().invoke(symobs, arguments)
        for arguments in (
            ["simulate", file, "--signal", "w=2 + sin(t)", "--export", log],
            ["estimate", file, log, "--signal", "w(t)=2 + sin(t)"],
            ["design", file, "--plot", picture],
            ["estimate", file, log, "--signal", "w=speed"],
            ["estimate", file, log],
        )
    ]
    assert [run.exit_code for run in runs] == [0, 0, 0, 2, 0] and "no column speed" in runs[3].output
    states = so.simulate(so.System("[0 1; -2 - sin(t), -1]"), [0, 10], x0=[1, 1]).states
    for run in (runs[1], runs[4]):
        last = run.stdout.splitlines()[-1].split(",")[1:]
        assert list(map(float, last)) == pytest.approx(states[:, -1], abs=1e-6)


@pytest.mark.slow
def test_a_range_leaves_a_symbol_whose_value_serves_for_the_run(tmp_path):
    tables = '[design]\ndecay = 1\nover = {"w(t)" = [1, 2], c = [0.5, 1.5]}\nunknown = ["c"]'
    (tmp_path / "spring.toml").write_text(SPRING + tables)
    problem = so.load(tmp_path / "spring.toml")
    design = problem.design()
    assert "c" in design.system.parameters and not design.gain.has(sp.Symbol("c"))
    assert "c from 0.5 to 1.5" in problem.certify().reason
    run = problem.simulate(design, signals={"w": 2})
    assert run.states == pytest.approx(so.simulate(so.System("[0 1; -2 -1]"), run.time, x0=[1, 1]).states)


def test_a_series_leaves_its_symbol(tmp_path):
    system = '[system]\nA = "e*cos(t)"\nC = 1\n[parameters]\ne = 0.1\n'
    (tmp_path / "small.toml").write_text(system + '[design]\npoles = [-1]\nseries = ["e", 1]')
    problem = so.load(tmp_path / "small.toml")
    assert problem.design().system.parameters == ("e",)
    run = problem.simulate()
    assert run.states[0] == pytest.approx(np.exp(0.1 * np.sin(run.time)))
