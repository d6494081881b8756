"""The numbers are the gain that was proved, whatever the formula holds."""

import ctypes
import math
import operator
import random
import runpy
import shutil
import subprocess

import mpmath
import numpy as np
import pytest
import sympy as sp

import symobs as so
from symobs.formulas.text import value_text
from symobs.numerics.doubles import sample
from symobs.numerics.evaluate import compiled
from symobs.numerics.languages import NUMPY
from symobs.output import code
from symobs.reading.matrices import as_scalar
from symobs.reading.operations import FUNCTIONS
from symobs.systems.law import feedback_law
from symobs.systems.time import ContinuousTime
from symobs.systems.varying import Varying
from tests.engineering import PLANTS, build
from tests.judges import t

# What each name means, in Python's own arithmetic.
MEANINGS = {
    **{name: getattr(math, name) for name in "sin cos tan exp log sqrt sinh cosh tanh floor ceil".split()},
    **{prefix + name: getattr(math, f"a{name}") for name in ("sin", "cos", "tan") for prefix in ("a", "arc")},
    **{name: getattr(mpmath.fp, name) for name in ("cot", "sec", "csc")},
    **{"ln": math.log, "sign": np.sign, "sgn": np.sign, "ceiling": math.ceil},
    **{"abs": abs, "heaviside": lambda x: np.heaviside(x, 0.5), "mod": operator.mod, "min": min, "max": max},
}
OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": math.pow}
RELATIONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
TIMES = np.array([-3.2113, -0.6037, 0.2291, 0.8849, 1.5331, 2.4177])


def operand(rng):
    """(text, its meaning), with values from 0.1 to 0.9 so that every function takes it."""
    w, phase = rng.randint(1, 3), rng.randint(1, 9)
    return rng.choice(
        [
            (f"(0.5 + 0.4sin({w}t + {phase}))", lambda x: 0.5 + 0.4 * math.sin(w * x + phase)),
            (f"(0.1 + 0.8/(1 + {phase}t^2))", lambda x: 0.1 + 0.8 / (1 + phase * x * x)),
        ]
    )


def term(rng, name):
    (a, f), (b, g) = operand(rng), operand(rng)
    if name in OPERATORS:
        return f"({a} {name} {b})", lambda x: OPERATORS[name](f(x), g(x))
    if name in RELATIONS:
        text = f"piecewise({a}, -1 {name} t {name} 1, -{b}, t {name} 2, 3)"
        holds = RELATIONS[name]
        return text, lambda x: f(x) if holds(-1, x) and holds(x, 1) else -g(x) if holds(x, 2) else 3
    if name == "negative base":
        return "(-2)^ceil(3t)*(-1)^floor(t)", lambda x: (-2) ** math.ceil(3 * x) * (-1) ** math.floor(x)
    meaning = MEANINGS[name.lower()]
    if FUNCTIONS[name][1] != 1:
        return f"{name}(t*{a}, {b})", lambda x: meaning(x * f(x), g(x))
    if name in ("log", "ln", "sqrt") or name.endswith(("sin", "cos")):
        return f"{name}({a})", lambda x: meaning(f(x))
    return f"{name}(t*{a})", lambda x: meaning(x * f(x))


@pytest.fixture(scope="module")
def formulas():
    """(entries, their values at TIMES): each function and operator, combined with another at random."""
    rng, names = random.Random(0), [*FUNCTIONS, *OPERATORS, *RELATIONS, "negative base"]
    entries, values = [], []
    for name in names:
        (a, f), (b, g), sign = term(rng, name), term(rng, rng.choice(names)), rng.choice("+-*/")
        entries.append(so.System("0", C=f"{a} {sign} (1 + ({b})^2)").C[0])
        values.append([OPERATORS[sign](f(x), 1 + g(x) ** 2) for x in TIMES])
    return entries, np.array(values)


def test_every_function_and_operator_in_numpy(formulas):
    entries, expected = formulas
    found = np.broadcast_arrays(TIMES, *compiled(entries)(TIMES))[1:]
    np.testing.assert_allclose(found, expected, rtol=1e-11)
    np.testing.assert_allclose(sample(sp.Matrix(entries), TIMES)[..., 0].T, expected, rtol=1e-11)


def test_every_function_and_operator_reads_back_from_its_text(formulas):
    entries, expected = formulas
    again = [as_scalar(value_text(entry), "The text") for entry in entries]
    np.testing.assert_allclose(sample(sp.Matrix(again), TIMES)[..., 0].T, expected, rtol=1e-11)


@pytest.mark.parametrize("suffix", [".py", ".c", ".m"])
def test_every_function_and_operator_in_exports(formulas, suffix, tmp_path):
    entries, expected = formulas
    source = code.SOURCES[suffix]
    path = tmp_path / f"law{suffix}"
    path.write_text(source(feedback_law(ContinuousTime(), Varying.of(sp.ImmutableMatrix([entries]))), "law"))
    np.testing.assert_allclose(exported(path, TIMES, len(entries)).T, expected, rtol=1e-11)


def exported(path, times, size):
    """The gain of an exported file, a row for each time."""
    if path.suffix == ".py":
        return runpy.run_path(str(path))["gain"](times).reshape(-1, size)
    if not shutil.which("gcc" if path.suffix == ".c" else "octave-cli"):
        pytest.skip(f"nothing here runs {path.suffix}")
    if path.suffix == ".m":
        script = f"for t = {list(map(float, times))}, printf('%.17g ', law(t).'); end"
        output = subprocess.check_output(["octave-cli", "-qf", "--eval", script], cwd=path.parent, text=True)
        return np.array(output.split(), dtype=float).reshape(-1, size)
    subprocess.run("gcc -shared -fPIC law.c -o law.so -lm".split(), cwd=path.parent, check=True)
    found = np.zeros((len(times), size))
    for time, row in zip(times, found, strict=True):
        ctypes.CDLL(str(path.parent / "law.so")).law_gain(ctypes.c_double(time), row.ctypes)
    return found


@pytest.mark.parametrize("sign", ["(-1)^floor(t)", "cos(pi*floor(t))", "(-1)^(ceil(t) + 1)"])
def test_an_alternating_sign(sign, tmp_path):
    plant = so.System(f"[0, 1; -1 - {sign}/2, 0]", C="[1 0]")
    design = so.observer(plant, [-1, -2], method="ackermann")
    assert plant.period == 2
    assert design.certify(digits=12).verdict == "proved"
    design.export(tmp_path / "law.py")
    expected = [[3, 0.5], [3, 1.5]]
    np.testing.assert_allclose(design.to_numpy()([0.5, 1.5])[..., 0], expected)
    np.testing.assert_allclose(exported(tmp_path / "law.py", np.array([0.5, 1.5]), 2), expected)
    errors = so.simulate(design, [0, 1], x0=[1, 2]).errors  # the mode of the pole -1
    np.testing.assert_allclose(errors[:, -1], np.exp(-1) * errors[:, 0], rtol=1e-6)


def test_a_parameter_may_become_a_negative_base():
    design = so.observer(so.System("[0, 1; -a^floor(t), 0]", C="[1 0]"), [-1, -2]).subs(a=-2)
    np.testing.assert_allclose(design.to_numpy()([1.5, 2.5])[:, 1, 0], [4, -2])


def test_what_cannot_be_translated_is_refused():
    with pytest.raises(so.ModelError, match="exponent is whole"):
        so.System("(-1)^t")
    for formula in (sp.exp(sp.I * t), sp.I + t, sp.sqrt(-2) * t, sp.erf(t), sp.DiracDelta(t), sp.re(t)):
        with pytest.raises(so.ModelError):
            compiled([formula])


def test_a_wrong_translation_is_caught(monkeypatch):
    monkeypatch.setitem(NUMPY.templates, "arctan", "np.tanh({})")
    with pytest.raises(so.LimitError, match="comes out as"):
        so.observer(so.System("atan(t)", C="1"), [-1]).to_numpy()


def test_digits_lost_in_doubles_are_not_lost_in_silence():
    with pytest.raises(so.LimitError, match="cancel"):
        compiled([sp.sqrt(10**16 + t) - 10**8])


@pytest.mark.filterwarnings("error")
def test_a_bounded_gain_does_not_overflow():
    design = so.observer(so.System("[0 1; -1/(1+exp(t)), 1/cosh(t)]", C="[1 0]"), [-1, -2])
    np.testing.assert_allclose(design.to_numpy()([-1000, 1000])[..., 0], [[3, 1], [3, 2]])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        "exp(a*t)/(1 + exp(a*t))",
        "sinh(t)/(2 + cosh(t))",
        "exp(t^2)/(exp(t) + exp(t^2))",
        "2^t/(1 + 2^t)",
        "sqrt(1 + exp(2t))/(1 + exp(t))",
        "log(1 + exp(t))/t",
        "sin(cosh(t)/cosh(t + 1))",
        "abs(sinh(t))/cosh(t)",
        "(1 + t^201/1000)/(1 + t^200)",
        "(10^400*sin(t) + 1)/(10^400 + t^2)",
    ],
)
def test_quotients_stay_in_range(text):
    formula, times = so.System(text).A[0], np.array([-1000, -1.5, 1.5, 1000])
    expected = [float(formula.subs({t: sp.Rational(x), "a": 3}).evalf(30)) for x in times]
    np.testing.assert_allclose(compiled([formula], ["a"])(times, 3.0)[0], expected, rtol=1e-11, atol=1e-300)


def test_fast_switches_and_waves_raise_no_false_alarm():
    boost = build(PLANTS["boost"])
    np.testing.assert_allclose(compiled([boost.A[0, 1]])(np.array([1e-5, 1.5e-5]))[0], [0, -1e4])
    assert compiled([sp.cos(2 * 10**13 * sp.pi * t)])(0.5e-13)[0] == pytest.approx(-1)
