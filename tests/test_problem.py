import pytest
import sympy as sp

import symobs as so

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
        ("", r"no \[system\]"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\xff\xd8", "UTF-8|TOML"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_faults_are_named(content, message, tmp_path):
    with pytest.raises(so.ModelError, match=message):
        loaded(tmp_path, content)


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
