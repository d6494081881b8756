import pytest
import sympy as sp

import symobs as so

S = so.System
a, c, d, e, q = sp.symbols("a c d e q")
MATHIEU = S("[0, 1; -a + 2q*cos(2t), 0]")
L4 = S(
    "r = sqrt(1 - 3mu*(1 - mu)); p = 1 + e*cos(t)\n"
    "A = [0 0 1 0; 0 0 0 1; 3*(1 + r)/(2p), 0, 0, 2; 0, 3*(1 - r)/(2p), -2, 0]"
)
COUPLED = S("[0 0 1 0; 0 0 0 1; -1, -q*cos(w*t), -c, 0; -q*cos(w*t), -2, 0, -d]")


def same(found, expected):
    return len(found) == len(expected) and all(
        sp.simplify(x - y) == 0 for x, y in zip(found, expected, strict=True)
    )


def test_mathieus_exponents():
    nu = sp.sqrt(a) - q**2 / (4 * sp.sqrt(a) * (a - 1))
    assert same(so.floquet(MATHIEU, series=("q", 3)).exponents, [sp.I * nu, -sp.I * nu])


@pytest.mark.slow_except("0-expected0", "1-expected1")
@pytest.mark.parametrize(
    ("near", "expected"),
    [
        (0, [-(q**2) / 2 + 7 * q**4 / 128]),
        (1, [1 + s * q - q**2 / 8 - s * q**3 / 64 - q**4 / 1536 for s in (-1, 1)]),
        (4, [4 - q**2 / 12 + 5 * q**4 / 13824, 4 + 5 * q**2 / 12 - 763 * q**4 / 13824]),
        (9, [9 + q**2 / 16 + s * q**3 / 64 + 13 * q**4 / 20480 for s in (-1, 1)]),
        (2, []),
    ],
)
def test_mathieus_boundaries(near, expected):
    assert so.boundary(MATHIEU, "a", near=near, series=("q", 4)) == tuple(expected)


def test_curves_that_part_later_are_listed_each():
    assert so.boundary(MATHIEU, a, near=9, series=(q, 2)) == (9 + q**2 / 16,) * 2


@pytest.mark.slow
@pytest.mark.parametrize("near", ["1/2 - sqrt(2)/3", 0.0286])
def test_the_point_l4(near):
    start = sp.S.Half - sp.sqrt(2) / 3
    assert same(
        so.boundary(L4, "mu", near=near, series=("e", 1)),
        [start + s * e * sp.sqrt(66) / 144 for s in (-1, 1)],
    )


def test_damping_lifts_the_tongue():
    damped = S("[0, 1; -a + 2q*cos(2t), -c]")
    assert same(
        so.boundary(damped, "a", near=1, series=("q", 1)), [1 + s * sp.sqrt(q**2 - c**2) for s in (-1, 1)]
    )
    assert so.boundary(damped.subs(c="q^2"), "a", near=4, series=("q", 2)) == ()


def test_a_difference_of_frequencies_is_no_resonance():
    assert so.boundary(COUPLED.subs(c=0, d=0), "w", near="sqrt(2) - 1", series=("q", 1)) == ()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plant", "name", "near", "count"),
    [
        (S("[0, 1; -a + 2q*cos(2t), -q/2]"), "a", 1, 2),
        (S("[0, 1; -a + 2q*cos(2t), -q^2/20]"), "a", 4, 2),
        (S("[0, 1; -a + 2q*cos(2t), -0.1]"), "a", 0, 1),
        (S("[0, 1; -1 - q*cos(w*t), 0]"), "w", 2, 2),
        (COUPLED.subs(c=0, d=0), "w", "1 + sqrt(2)", 2),
        (COUPLED.subs(c="q/10", d="q/5"), "w", "1 + sqrt(2)", 2),
        (L4.subs(e="q"), "mu", 0.0385, 1),
        (S("[a + q*cos(t), 1 + q*sin(t); -2, a + q^2]"), "a", 0, 1),
    ],
)
def test_stability_changes_across_each_curve(plant, name, near, count):
    curves, small = so.boundary(plant, name, near=near, series=("q", 3)), sp.Rational(1, 100)
    assert len(curves) == count
    for curve in curves:
        middle = sp.Rational(str(curve.subs(q, small).evalf(14)))
        sides = (
            so.floquet(plant.subs({name: middle + x * small**4, "q": small}), digits=20) for x in (-20, 20)
        )
        assert {max(map(abs, side.multipliers)) < 1 + 1e-15 for side in sides} == {True, False}


@pytest.mark.slow_except("plant0", "plant1")
@pytest.mark.parametrize(
    "plant",
    [
        MATHIEU.subs(a=0),
        MATHIEU.subs(a=1),
        MATHIEU.subs(a=4),
        S("[0, 1; -1.01 + 2q*cos(2t), -0.2]"),
        S("[0 1; q*(1 + cos(t)), 0]"),
        S("[-1 + cos(t), 1 + q; q*sin(t), -2 + cos(t)]"),
        S("[0 1 0; 0 0 1; -1 + q*cos(t), -2, -3 + q*sin(2t)]"),
        S("[0 1 0; -1 0 q*cos(t); q*sin(t), 0, q]"),
        COUPLED.subs(c="q", d=0, w="1 + sqrt(2)"),
        L4.subs(mu="1/2 - sqrt(2)/3", e="q"),
    ],
)
def test_the_error_of_a_series_is_of_the_next_order(plant):
    found, small = so.floquet(plant, series=("q", 3)), sp.Rational(1, 10**6)
    multipliers = so.floquet(plant.subs(q=small), digits=30).multipliers
    true = [sp.Float(x.real, 30) + sp.I * sp.Float(x.imag, 30) for x in multipliers]
    series = [x.subs(q, small).evalf(30) for x in found.multipliers]
    assert len(series) == len(true)
    assert max(min(abs(complex(y - x)) for y in series) for x in true) < 100 * 1e-6**3.5


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: so.floquet(MATHIEU, series="q"), so.ModelError, "a parameter and a whole order"),
        (lambda: so.floquet(MATHIEU, series=("p", 2)), so.ModelError, "choices are: a, q"),
        (lambda: so.floquet(MATHIEU, series=("q", 1000)), so.LimitError, "limit"),
        (lambda: so.floquet(MATHIEU, series=("q", 2), exact=True), so.ModelError, "leave out"),
        (lambda: so.floquet(MATHIEU, series=("a", 2)), so.DesignError, "not constant at a = 0"),
        (lambda: so.floquet(S("sqrt(q)*cos(t)"), series=("q", 2)), so.DesignError, "no power series"),
        (lambda: so.floquet(S("q*sign(sin(t))"), series=("q", 2)), so.DesignError, "jumps or kinks"),
        (lambda: so.floquet(so.DiscreteSystem("q"), series=("q", 2)), so.DesignError, "exact=True"),
        (lambda: so.boundary(MATHIEU, "q", near=1, series=("q", 2)), so.ModelError, "two parameters"),
        (
            lambda: so.boundary(S("[0 1; -a + q*cos(t), -1]"), "a", near=1, series=("q", 2)),
            so.DesignError,
            "damping",
        ),
    ],
)
def test_refusals(call, error, words):
    with pytest.raises(error, match=words):
        call()
