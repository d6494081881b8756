"""Compare compiled code with the formulas that it came from, before anyone uses it."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
import sympy as sp
from flint import acb, arb

from symobs.algebra.balls import enclose, enclose_all
from symobs.algebra.jets import Balls, Jets, Part, sources_of
from symobs.algebra.symbols import sample_values, t
from symobs.display import brief
from symobs.errors import LimitError
from symobs.numerics.arguments import Arguments
from symobs.precision import precision

# Unremarkable, so that no jump falls on one. The later ones serve formulas that have no value early on.
_TIMES = tuple(math.e * time for time in (0.1368, 0.5949, -1.0077, 2.6795, 41.743, 3681.5))
_MOST_TURNS = 1000  # in a unit of time; a double resolves the phase of a faster wave only near t = 0
_COMPARED = 3
_BITS = 256
_OF_THE_ENTRY = 1e-6
_OF_THE_LARGEST = 1e-11


def check_agreement(
    function: Callable[..., Sequence[float]], parts: Sequence[Part], arguments: Arguments
) -> None:
    """Raise unless `function(t, *arguments)` gives the entries, as ball arithmetic encloses them."""
    sources, has_chain = sources_of(parts), not all(isinstance(part, sp.Basic) for part in parts)
    formulas = [part for part in parts if isinstance(part, sp.Basic) and not part.is_Number]
    values = {name: float(x) for name, x in sample_values(arguments.names).items()}
    names = {sp.Symbol(name): name for name in arguments.parameters} | arguments.leaves
    probes = np.array(_TIMES) * _time_unit(sources)
    times, exact, found = [], [], []
    for time in (np.ceil(probes) if arguments.discrete else probes) if sources else ():
        with precision(_BITS):
            point = {part: arb(values[name]) for part, name in names.items()}
            speed = float(enclose(arguments.rate, point).real)
            point[arguments.clock] = arb(float(time * speed)) / enclose(arguments.rate, point)
            balls = dict(zip(formulas, enclose_all(formulas, point), strict=True))
            entries = Jets(Balls(point)).values(parts, defaultdict(arb.nan, balls).__getitem__, arb(0))
            row = list(map(_double, entries))
        if not np.isnan(row).all():
            with np.errstate(all="ignore"):
                found.append(np.array(function(time * speed, *map(np.float64, values.values())), dtype=float))
            times.append(time)
            exact.append(row)
        if len(times) == _COMPARED - has_chain:  # a chain is slow in balls
            break
    if not times:
        return
    is_known, sizes = ~np.isnan(exact), np.nan_to_num(np.abs(exact)).max(axis=0)
    has_zero = sizes[is_known.any(axis=0)].min() == 0
    largest = max(sizes.max(), 1.0) if has_zero else sizes.max()  # sin^2 + cos^2 - 1 has no scale
    is_close = np.abs(np.subtract(found, exact)) <= _OF_THE_ENTRY * sizes + _OF_THE_LARGEST * largest
    if (wrong := np.argwhere(is_known & ~is_close)).size:
        row, column = wrong[0]
        entry = "an entry of the gain" if has_chain else brief(parts[column], 60)
        raise LimitError(
            f"In doubles, {entry} comes out as {found[row][column]:.9g} at {arguments.clock} = "
            f"{times[row]:.6g}, but it is {exact[row][column]:.9g}; rescale the model, or write it so that "
            "no large terms cancel."
        )


def _time_unit(formulas: sp.Tuple) -> float:
    rates = [_MOST_TURNS]
    for part in formulas.atoms(sp.sin, sp.cos, sp.tan, sp.Mod, sp.floor, sp.ceiling):
        phase = part.args[0] / part.args[1] if isinstance(part, sp.Mod) else part.args[0]
        rates += [abs(term.as_coeff_Mul()[0]) for term in sp.Add.make_args(phase) if term.has(t)]
    return float(_MOST_TURNS / max(rates))


def _double(ball: arb | acb) -> float:
    """NaN where the ball pins down no double."""
    if isinstance(ball, acb):
        return _double(ball.real) if ball.imag.contains(0) else np.nan
    if ball.contains(0) and ball.rad() < 1e-60:
        return 0.0
    return float(ball) if ball.rel_accuracy_bits() > 40 and abs(ball) < 1e300 else np.nan
