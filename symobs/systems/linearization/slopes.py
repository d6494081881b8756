"""Jacobians of models with abs, sign, min, max and norms, wherever those are differentiable.

A formula for the slope is found first, and then compared with difference quotients in several directions.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import sympy as sp
from flint import arb

from symobs.algebra.balls import enclose, enclose_all
from symobs.algebra.constants import applied, substituted
from symobs.algebra.functions import SWITCHES
from symobs.algebra.pieces import branch_at, deciders
from symobs.algebra.symbols import Matrix
from symobs.display import brief
from symobs.errors import ModelError
from symobs.reading.angles import half_angles, with_values
from symobs.systems.linearization.short_jacobians import shortest, without_headings, without_idle_switches
from symobs.systems.linearization.trajectory import Motion, Point

_STEP = 2.0**-250
_JUMPS = (sp.sign, sp.Heaviside, sp.floor, sp.ceiling, sp.Mod, sp.Piecewise)


def derivative(expression: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """The derivative away from the jumps and kinks, by the chain rule."""
    parts = [*expression.atoms(*SWITCHES), *half_angles(expression)]
    names = {part: sp.Dummy() for part in parts if part.has(x)}
    outer = expression.xreplace(names)
    inner = (outer.diff(name) * _inner_slope(part, x) for part, name in names.items() if outer.has(name))
    slope = sp.Add(outer.diff(x), *inner).xreplace({name: part for part, name in names.items()})
    for sign in slope.atoms(sp.sign):
        if sign.args[0].is_Symbol:
            slope = slope.subs(sign.args[0] * sign, sp.Abs(sign.args[0]))
    return slope


def _inner_slope(switch: sp.Expr, x: sp.Symbol) -> sp.Expr:
    if isinstance(switch, sp.atan):
        up, right = half_angles(switch)[switch]
        return (right * derivative(up, x) - up * derivative(right, x)) / (2 * (right**2 + up**2))
    if isinstance(switch, sp.Piecewise):
        return sp.Piecewise(*((derivative(value, x), condition) for value, condition in switch.args))
    first, *others = switch.args
    if isinstance(switch, sp.Abs):
        return sp.sign(first) * derivative(first, x)
    if isinstance(switch, sp.Mod):
        return derivative(first, x) - sp.floor(first / others[0]) * derivative(others[0], x)
    if isinstance(switch, sp.Max | sp.Min):
        rest = applied(switch.func, *others)
        wins = applied(sp.Ge if isinstance(switch, sp.Max) else sp.Le, first, rest)
        return sp.Piecewise((derivative(first, x), wins), (derivative(rest, x), True))
    return sp.S.Zero


def jacobian(function: Matrix, name: str, motion: Motion, *, verify: bool) -> Matrix:
    """The slopes of f or h by the states and then the inputs, along the motion."""
    variables = list(motion.values)
    rough = [part for part in _rough_parts(function) if part.has(*variables)]
    verify = verify and bool(rough)
    points = [motion.at(time) for time in motion.times] if verify else []
    resting = [part for part in rough if verify and all(_is_on_edge(part, point) for point in points)]
    # Where the function is differentiable, each of its branches has the same slope.
    aside = _moved(points[0], variables, _directions(len(variables))[0]) if resting else {}
    branches = {part: branch_at(part, aside) for part in resting if not part.is_Pow}
    smooth = function
    for _ in branches:
        smooth = substituted(smooth, {part: x for part, x in branches.items() if x is not None})
    slope = _one_sided if any(part.is_Pow for part in resting) else _ordinary
    slopes = Matrix(len(smooth), len(variables), [slope(y, x, motion) for y in smooth for x in variables])
    if verify:
        _require_differentiable(function, slopes, name, motion, rough)
        require_no_jump(function, name, motion)
    slopes = slopes.applyfunc(lambda entry: without_headings(without_idle_switches(entry)))
    return slopes.applyfunc(shortest) if half_angles(function) else slopes


def _rough_parts(function: Matrix) -> list[sp.Expr]:
    roots = [part for part in function.atoms(sp.Pow) if not part.exp.is_Integer and not part.base.is_number]
    return sorted([*function.atoms(*SWITCHES), *roots], key=sp.default_sort_key)


def _is_on_edge(part: sp.Expr, point: Point) -> bool:
    gaps = enclose_all([part.base] if part.is_Pow else deciders(part), point)
    if isinstance(part, sp.Mod | sp.floor | sp.ceiling):
        return bool(gaps[0].contains_integer())
    return any(gap.contains(0) for gap in gaps)


def _ordinary(entry: sp.Expr, x: sp.Symbol, motion: Motion) -> sp.Expr:
    return with_values(derivative(entry, x), motion.values)


def _one_sided(entry: sp.Expr, x: sp.Symbol, motion: Motion) -> sp.Expr:
    """The slope as x alone grows. The chain rule would give 0/0 at the tip of a norm."""
    step = sp.Dummy(positive=True)
    slope = derivative(with_values(entry, motion.values | {x: motion.values[x] + step}), step)
    value = substituted(slope, {step: sp.S.Zero})
    try:
        return sp.limit(slope, step, 0) if value.has(sp.nan, sp.zoo) else value
    except (ArithmeticError, NotImplementedError, ValueError, sp.PoleError):
        return sp.nan


def _directions(count: int) -> list[list[float]]:
    generic = np.random.default_rng(0).uniform(0.5, 1.5, (4, count))
    generic[1:] *= np.random.default_rng(1).choice([-1, 1], (3, count))
    directions: list[list[float]] = np.vstack([generic, -generic, np.eye(count), -np.eye(count)]).tolist()
    return directions


def _moved(point: Point, variables: Sequence[sp.Symbol], direction: Sequence[float]) -> Point:
    return point | {x: point[x] + _STEP * share for x, share in zip(variables, direction, strict=True)}


def _require_differentiable(
    function: Matrix, slopes: Matrix, name: str, motion: Motion, rough: list[sp.Expr]
) -> None:
    variables = list(motion.values)
    for time in motion.times:
        point = motion.at(time)
        edges = [part for part in rough if _is_on_edge(part, point)]
        if not edges:
            continue
        # The formulas are exact, so that sin(pi) in a root is 0 and not a ball round it.
        here = enclose_all(with_values(function, motion.values), point)
        is_defined = not slopes.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.Limit)
        rows = [enclose_all(row, point) for row in slopes.tolist()] if is_defined else []
        for direction in _directions(len(variables)):
            there = enclose_all(function, _moved(point, variables, direction))
            for i, (near, far) in enumerate(zip(here, there, strict=True)):
                terms = [a * b for a, b in zip(rows[i], direction, strict=True)] if rows else [arb.nan()]
                if not abs((far - near) / _STEP - sum(terms)) < 1e-12 * sum(map(abs, terms)) + 1e-15:
                    culprit = next((part for part in edges if function[i].has(part)), edges[0])
                    raise ModelError(
                        f"{name} has a kink on the trajectory{motion.when(time)}: {brief(culprit)} has no "
                        "single slope there. Linearise to one side of it, or put a smooth function such as "
                        "tanh in its place."
                    )


def require_no_jump(function: Matrix, name: str, motion: Motion) -> None:
    """A trajectory may cross a kink. Where it crosses a jump, a small change moves the time of the jump."""
    for switch in _rough_parts(function):
        if not isinstance(switch, _JUMPS) or not any(x.has(*motion.values) for x in deciders(switch)):
            continue
        samples = [(time, branch_at(switch, motion.at(time))) for time in motion.times]
        for (low, before), (high, after) in pairwise(sample for sample in samples if sample[1] is not None):
            if before == after:
                continue
            sizes = [abs(x) for time in (low, high) for x in enclose_all(function, motion.at(time))]
            for _ in range(100):
                middle = ((low + high) / 2).mid()
                branch = branch_at(switch, motion.at(middle))
                if branch == before or branch is None:
                    low = middle
                else:
                    high, after = middle, branch
            jump = function.xreplace({switch: after}) - function.xreplace({switch: before})
            if any(abs(enclose(entry, motion.at(high))) > 1e-10 * sum(sizes) for entry in jump):
                raise ModelError(
                    f"{name} jumps on the trajectory{motion.when(high)}, where {brief(switch)} switches, so "
                    "it has no slope there. Put a smooth function such as tanh in its place."
                )
