"""Short forms for what a trajectory leaves in a Jacobian: sines of a heading, and idle switches."""

import sympy as sp
from flint import arb

from symobs.algebra.field import FunctionField
from symobs.algebra.functions import SWITCHES, has_switches
from symobs.algebra.pieces import branch_at, deciders
from symobs.algebra.symbols import t, unknowns
from symobs.algebra.tidy import tidy
from symobs.algebra.zeros import real_poles, real_zeros
from symobs.display import is_larger
from symobs.errors import SymobsError
from symobs.precision import precision
from symobs.reading.angles import half_angles

_LARGEST_TIDIED = 5000  # nodes


def without_headings(expression: sp.Expr) -> sp.Expr:
    """The expression with each sine and cosine of an arctangent worked out."""
    waves = [wave for wave in expression.atoms(sp.sin, sp.cos) if wave.args[0].has(sp.atan)]
    if not waves:
        return expression
    return shortest(expression.xreplace({wave: _worked_out(wave) for wave in waves}), always=True)


def _worked_out(wave: sp.Expr) -> sp.Expr:
    sides = half_angles(wave)
    names = {part: sp.Dummy() for part in sides}
    whole = sp.expand_trig(wave.xreplace({part: name / 2 for part, name in names.items()})) if sides else wave
    for part, (y, x) in sides.items():
        length = sp.sqrt(x**2 + y**2)
        whole = whole.xreplace({sp.cos(names[part]): x / length, sp.sin(names[part]): y / length})
    wave = wave if whole.has(*names.values()) else whole
    slopes = {part: sp.Dummy() for part in wave.atoms(sp.atan)}
    expanded = sp.expand_trig(wave.xreplace({part: sp.atan(name) for part, name in slopes.items()}))
    return expanded.xreplace({name: part.args[0] for part, name in slopes.items()})


def _is_root(part: sp.Basic) -> bool:
    return bool(part.is_Pow and part.exp.is_Rational and part.exp.q == 2)


def shortest(expression: sp.Expr, *, always: bool = False) -> sp.Expr:
    """The expression in lowest terms, if that is shorter or `always`."""
    expression = expression.replace(_is_root, lambda root: sp.factor_terms(root.base) ** root.exp)
    if expression.is_number or is_larger(expression, _LARGEST_TIDIED) or has_switches(expression):
        return expression
    try:
        field = FunctionField(expression)
        candidates = [tidy(field(expression)), *_free_of_conjugates(expression)]
    except SymobsError:
        return expression
    return min(candidates if always else [expression, *candidates], key=sp.count_ops)


def _free_of_conjugates(expression: sp.Expr) -> list[sp.Expr]:
    """An expression in one square root S is p + q S. If p or q is 0, that form has no poles of its own."""
    roots = [x for x in expression.atoms(sp.Pow) if _is_root(x) and x.has(t)]
    if len({root.base for root in roots}) != 1:
        return []
    root = sp.sqrt(roots[0].base)
    conjugate = expression.xreplace({power: -power for power in roots})
    field = FunctionField(expression, conjugate, root)
    even = ((field(expression) + field(conjugate)) / 2).reduced()
    odd = ((field(expression) - field(conjugate)) / 2).reduced()
    if odd.is_zero():
        return [tidy(even)]
    return [tidy(odd * field(root)) / root, tidy(odd / field(root)) * root] if even.is_zero() else []


def without_idle_switches(expression: sp.Expr) -> sp.Expr:
    """abs(20 + sin t) is 20 + sin t."""
    return expression.replace(lambda part: isinstance(part, SWITCHES) and part.has(t), _only_branch)


def _only_branch(switch: sp.Expr) -> sp.Expr:
    functions = deciders(switch)
    if isinstance(switch, sp.Mod | sp.floor | sp.ceiling) or unknowns(functions):
        return switch
    try:
        for function in functions:
            fraction = FunctionField(function)(function)
            if has_switches(function) or fraction.is_zero():
                return switch
            if not (real_zeros(fraction) | real_poles([fraction])).excluded:
                return switch
    except SymobsError:
        return switch
    with precision(128):
        branch = branch_at(switch, {t: arb(1)})
    return switch if branch is None else branch
