"""Input past a limit is refused before it is converted: these would take minutes, or never end."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp

import symobs as so

t, a = sp.symbols("t a")
ENDLESS = range(10**30)
TWO = so.System("[0 1; a b]", C="[1 0]")


def repeated(function, times):
    value = t
    for _ in range(times):
        value = function(value)
    return value


def deadbeat():
    return so.observer(so.DiscreteSystem("2", C="1"), [0])


TOO_LARGE = {
    "loop": lambda: so.certify(so.DiscreteSystem("[mod(k,9973)]", C="[1]"), L="[mod(k,9967)]"),
    "two periods": lambda: so.DiscreteSystem(["[1]"] * 99_991, C="mod(k, 99989)"),
    "steps": lambda: so.DiscreteSystem(["[1]"] * 100_001),
    "stated period": lambda: so.DiscreteSystem("1", period=10**12),
    "array": lambda: so.System(np.broadcast_to(1.0, (10**5, 10**5))),
    "one state more": lambda: so.System(np.eye(257)),
    "steps of large matrices": lambda: so.DiscreteSystem(np.broadcast_to(1.0, (100_000, 256, 256))),
    "large samples": lambda: so.System.from_samples(None, np.broadcast_to(1.0, (20_000, 256, 256)), period=1),
    "large coefficients": lambda: so.System.from_fourier(
        {"cos1": np.broadcast_to(1.0, (10**5, 10**5))}, period=1
    ),
    "many states with a parameter": lambda: so.System(a * sp.eye(65)),
    "sparse": lambda: so.System(sp.SparseMatrix(10**5, 10**5, {})),
    "row": lambda: so.System([ENDLESS]),
    "discrete row": lambda: so.DiscreteSystem("1", B=[ENDLESS]),
    "grid": lambda: so.sweep(TWO, {"a": np.zeros(10**6), "b": np.zeros(10**6)}),
    "axis": lambda: so.sweep(TWO, {"a": ENDLESS, "b": 1}),
    "poles": lambda: so.observer(TWO, ENDLESS),
    "times": lambda: so.simulate(deadbeat(), ENDLESS),
    "number of steps": lambda: so.simulate(deadbeat(), 10**12),
    "integer": lambda: so.System(10**5000),
    "fraction": lambda: TWO.subs(a=Fraction(1, 10**5000)),
    "mpmath": lambda: so.System(mpmath.mpf(2) ** 10**12),
    "number in a formula": lambda: so.System(10**5000 * sp.cos(t)),
    "number in a pole": lambda: so.observer(TWO, [-1, -(10**5000)]),
    "functions": lambda: so.System(repeated(lambda x: sp.cosh(x, evaluate=False), 16)),
    "shared parts": lambda: so.System(repeated(lambda x: sp.Add(x, x, evaluate=False), 100)),
    "depth": lambda: so.System(repeated(lambda x: sp.Add(x, a, evaluate=False), 300)),
    "arguments": lambda: so.System(sp.Max(*sp.symbols("x:20"), evaluate=False)),
    "switches": lambda: so.floquet(so.System("mod(t, 1e-4) + cos(2pi*t)")),
    "turns": lambda: so.certify(so.System("-1 + cos(t) + cos(100000t)")),
    "square waves": lambda: so.certify(so.System("+".join(f"sign(sin({n}t))" for n in (900, 901, 907, 911)))),
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_it_is_refused(name):
    with pytest.raises(so.LimitError, match="limit"):
        TOO_LARGE[name]()


@pytest.mark.parametrize("unit", ["1e-9", "3.15576e7", "1e9", "1e15"])
def test_no_limit_depends_on_the_unit_of_time(unit):
    w = sp.Rational(unit)
    plant = so.System("w*[1 0; 0 2]", C="[1, cos(w*t)]").subs(w=w)
    assert so.observer(plant, [-w, -2 * w]).certify(digits=10).verdict == "proved"
    assert so.observer(plant, decay=w).certify(digits=10).stable
