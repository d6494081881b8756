"""The mpmath engine meets known answers, and agrees with the prover, with which it shares no numerics."""

import ast
import inspect

import mpmath
import numpy as np
import pytest
import sympy as sp
from click.testing import CliRunner

import symobs as so
from symobs.analysis.floquet import second_opinion
from symobs.cli.commands import symobs
from tests.judges import exactly
from tests.plants import manufactured


def test_it_imports_no_numerics_of_the_prover():
    nodes = ast.walk(ast.parse(inspect.getsource(second_opinion)))
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    own = {name for name in modules if name.startswith(("symobs", "flint"))}
    assert own == {"symobs", "symobs.errors", "symobs.precision"}


@pytest.mark.parametrize(
    ("build", "truths"),
    [
        (lambda: so.System("abs(t - 1/3)", period=1), [sp.exp(sp.Rational(5, 18))]),
        (lambda: so.System("piecewise(0, t < 0.3, 1000, t < 0.3001, 0)", period=1), [sp.exp(sp.S(1) / 10)]),
        (lambda: so.System("3 + mod(t, -2)"), [sp.exp(4)]),
        (lambda: so.System("[0, 1; -cos(t), -2 - sin(t)]"), [1, sp.exp(-4 * sp.pi)]),
        (lambda: so.System("[-1, cos(t); 0, -1]"), [sp.exp(-2 * sp.pi)] * 2),
        (lambda: so.System("[0 1; 0 -2]"), [1, sp.exp(-2)]),
        (lambda: so.DiscreteSystem(["[0 1; 0 0]", "[0 0; 1 0]", "[1 0; 0 2]"]), [2, 0]),
    ],
)
def test_it_meets_known_answers(build, truths):
    found = so.floquet(build(), digits=12, engine="mpmath").multipliers
    assert all(abs(mu - exactly(z)) <= 1e-12 * exactly(z) for mu, z in zip(found, truths, strict=True))


def random_loop(random):
    entries = (
        "cos(t) sin(2t) 1 -1 1/(2+cos(t)) exp(sin(t)) abs(cos(t)) sign(sin(t+1)) min(sin(t),1/2)".split()
    )
    a, b, c, d = (f"{random.integers(1, 9)}/4*({random.choice(entries)})" for _ in range(4))
    return so.System(f"[{a}, {b}; cos(t) - {c}, -{d}]")


@pytest.mark.slow_except("2")
@pytest.mark.parametrize("seed", range(6))
def test_it_lies_in_the_discs_of_the_prover(seed):
    random = np.random.default_rng(seed)
    loop = random_loop(random) if seed else manufactured(random, [[-1, 1, 0], [-1, -1, 1], [0, 1, 0]])
    discs = so.certify(loop, digits=12).multipliers
    ours, theirs = (so.floquet(loop, digits=12, engine=engine) for engine in ("flint", "mpmath"))
    with mpmath.workdps(40):
        for disc, mu in zip(discs, theirs.multipliers, strict=True):
            assert abs(disc.center - mu) <= disc.radius + abs(mu) * 1e-12
        assert mpmath.norm(ours.monodromy - theirs.monodromy) < 1e-12 * mpmath.norm(ours.monodromy)


@pytest.mark.slow
def test_it_names_a_pole_and_an_unknown_engine():
    with pytest.raises(so.ModelError, match=r"t = (1\.5707|4\.7123)"):
        so.floquet(so.System("1/cos(t)"), digits=3, engine="mpmath")
    with pytest.raises(so.ModelError, match="mpmath"):
        so.floquet(so.System("1"), engine="scipy")


def test_the_command_line_takes_the_engine():
    result = CliRunner().invoke(symobs, "floquet --example periodic-shift --digits 8 --engine mpmath".split())
    assert result.exit_code == 0 and "535.49166" in result.output
