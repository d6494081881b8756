"""Sampling where the samples do not repeat: the held plant and its gain as formulas in k.

Over a step h, the transition of M = [A, B; 0, 0] is the sum of h^j P_j(t) / j!, with P_0 = I and
P_(j+1) = P_j' + P_j M. The gain does over a step what the continuous one does, to second order in h.
"""

import numpy as np
import sympy as sp

from symobs.algebra.field import NotSmoothError
from symobs.algebra.symbols import Matrix, k, t
from symobs.errors import DesignError
from symobs.formulas.digits import rounded_gain
from symobs.numerics.doubles import as_double, sample
from symobs.reading.matrices import exact
from symobs.reading.readings import Reading
from symobs.systems.in_field import in_field
from symobs.systems.linear import Linear
from symobs.systems.pair import Pair
from symobs.systems.time import steps_time
from symobs.systems.varying import Varying, beside, stacked

_DIGITS, _FEWEST_DIGITS = 10, 4
_LONGEST = 400  # terms in the field, past which the next term of the series takes seconds
_MOST_TERMS = 14
_TRIAL_STEPS = np.arange(0, 3700, 37)
_REMEDY = "take a dt that divides the period, or design on an interval="


def at_samples(matrix: Varying, dt: sp.Expr) -> Varying:
    """The matrix at t = k dt."""
    return Varying(matrix.with_clock(k * dt).steps, discrete=True)


def held_by_series(plant: Linear, dt: sp.Expr) -> Linear:
    """The plant with its input held for dt, to ten digits if the formulas stay short."""
    A, B, _, _ = plant.state_space
    n, m = B.shape
    if plant.resets:
        raise DesignError(cause="The resets fall at ever other places between the samples", remedy=_REMEDY)
    M, h = in_field(stacked(beside(A, B), A.zeros(m, n + m)), A.constant(Matrix([dt])))
    total = term = M.identity(n + m)[:n]
    for order in range(1, _MOST_TERMS):
        try:
            term = (term.slope + term @ M).each(lambda step, order=order: step * h.array[0, 0] / order)
        except NotSmoothError:
            raise DesignError(
                cause="The plant switches at ever other places between the samples", remedy=_REMEDY
            ) from None
        total += term
        sizes = (
            np.abs(sample(at_samples(x.varying, dt), _TRIAL_STEPS)).max(axis=(0, 1)) for x in (term, total)
        )
        error = float((next(sizes) / np.maximum(next(sizes), 1e-300)).max())
        if error <= 10.0**-_DIGITS or sum(entry.size() for entry in term.entries) > _LONGEST:
            break
    if error > 10.0**-_FEWEST_DIGITS:
        raise DesignError(
            cause="dt is too long for a series of the held plant", remedy=f"shorten it, or {_REMEDY}"
        )
    held = at_samples(rounded_gain(total.varying, _DIGITS + 2).each(_without_faint_terms), dt)
    C, D = (x and at_samples(x, dt) for x in (plant.C, plant.D))
    note = Reading(
        f"The samples, {dt} apart, do not repeat with the plant. So the held plant is a series in the step, "
        f"whose last term is a share {error:.0e} of it, and certificates speak of that series."
    )
    time = steps_time(None if plant.time.varies else 1)
    return Linear.plant(time, held[:, :n], plant.B and held[:, n:], C, D, notes=(*plant.notes, note))


def _without_faint_terms(matrix: Matrix) -> Matrix:
    """Exact, and without the terms of each entry that lie below its digits."""

    def kept(entry: sp.Expr) -> sp.Expr:
        terms = sp.Add.make_args(exact(entry))
        if any(x.has(t) and not x.has(sp.sin, sp.cos) for x in terms):  # those may grow
            return sp.Add(*terms)
        sizes = [abs(as_double(x.as_independent(t, as_Add=False)[0])) for x in terms]
        return sp.Add(*(x for x, size in zip(terms, sizes, strict=True) if size >= max(sizes) / 10**_DIGITS))

    return matrix.applyfunc(kept)


def gain_by_series(pair: Pair, gain: Varying, dt: sp.Expr) -> Varying:
    """K(t + h/2) (I + h F / 2), or h (I + h (A + F) / 2) L, for the loop F."""
    F, one = pair.loop(gain).A, pair.A.identity(pair.states)
    half = pair.A.constant(Matrix.eye(pair.states) * dt / 2)
    if pair.goal == "observer":
        found = (half + half) @ (one + half @ (pair.A + F)) @ gain
    else:
        found = gain.each(exact).with_clock(t + dt / 2) @ (one + half @ F)
    return at_samples(rounded_gain(in_field(found)[0].varying, _DIGITS // 2), dt)
