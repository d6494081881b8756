"""The fixed modes of a periodic continuous pair, numerically: the monodromy modulo what the input reaches.

An observer's pair is taken as its dual, which goes around the period the other way.
"""

from collections.abc import Mapping

import mpmath
import sympy as sp
from flint import arb_mat, ctx

from symobs.algebra.balls import enclose, enclose_all, float_of, to_mpmath
from symobs.algebra.symbols import t
from symobs.algebra.zeros import Span
from symobs.analysis.floquet.floquet import floquet_of
from symobs.precision import bits_for, mpmath_digits, precision
from symobs.proof.kernel.spectra import ball_matrices
from symobs.proof.search.steps import Propagator
from symobs.reading.poles import Poles
from symobs.systems.chains import ExactChains
from symobs.systems.pair import Pair

SOME_TIME = sp.Rational(311, 997)  # of a piece: no formula is singular just there


def hidden_modes(pair: Pair, pieces: Mapping[Span, ExactChains], count: int | None, asked: int) -> Poles:
    """Their exponents, from the chains of each smooth piece. `count` is their number, if that is known."""
    n, wanted = pair.states, asked + 15
    open_loop = floquet_of(pair.plant, wanted)
    known = [(mu, p) for mu, p in zip(open_loop.multipliers, open_loop.exponents, strict=True) if mu]
    sizes = [mpmath.log10(abs(mu)) for mu, _ in known] or [0]
    digits = 2 * wanted + 2 * n * int(max(sizes) - min(sizes) + 1)
    with mpmath_digits(digits), precision(bits_for(digits)):
        cycle, noise = _cycle(pair, pieces), mpmath.mpf(10) ** (-2 * digits // 3)
        # Least is reached just after a singular reset.
        starts = [0, *(j + 1 for j, (kind, _) in enumerate(cycle) if kind == "reset")]
        fixed = max((_unreached(cycle[j:] + cycle[:j], n, count, noise) for j in starts), key=len)
        modes = []
        for mu in fixed:
            gap, place = min(((abs(mu / z - 1), j) for j, (z, _) in enumerate(known)), default=(1, 0))
            is_zero = pair.resets and gap > 1e-3
            modes.append(-sp.oo if is_zero else float_of(mpmath.chop(known[place][1], 10.0**-wanted), wanted))
    return tuple(modes)


def _cycle(pair: Pair, pieces: Mapping[Span, ExactChains]) -> list[tuple[str, arb_mat]]:
    """What happens in one period: a "flow" or a "reset" moves the state, and an "input" adds its columns."""
    crossing, cycle = Propagator(pair.A.matrix, pair.period), []
    for (start, end), chains in pieces.items():
        time, U = start + (end - start) * SOME_TIME, chains.matrix(pair.states).varying.matrix
        before, after = (
            ("flow", crossing.transition(*ends, ctx.prec)) for ends in ((start, time), (time, end))
        )
        cycle += [before, ("input", arb_mat(*U.shape, enclose_all(U, {t: enclose(time)}))), after]
        cycle += [("reset", J) for J in ball_matrices([x.J for x in pair.resets if x.time == end])]
    if pair.goal == "observer":
        return [(kind, x if kind == "input" else x.transpose()) for kind, x in reversed(cycle)]
    return cycle


def _unreached(
    cycle: list[tuple[str, arb_mat]], n: int, count: int | None, noise: mpmath.mpf
) -> list[mpmath.mpc]:
    """The multipliers of the states that no input reaches at the start of the cycle."""
    monodromy = mpmath.eye(n)
    reached: list[mpmath.matrix] = []
    for kind, balls in reversed(cycle):
        matrix = monodromy * mpmath.matrix([list(map(to_mpmath, row)) for row in balls.tolist()])
        monodromy, reached = (monodromy, [*reached, matrix]) if kind == "input" else (matrix, reached)
    rows = [row for j in range(1 if count else n) for x in reached for row in (monodromy**j * x).T.tolist()]
    _, values, right = mpmath.svd_r(mpmath.matrix(rows) / (max(map(mpmath.norm, rows)) or 1))
    if not (count := count or sum(value < noise for value in values)):
        return []
    restricted = right[n - count :, :] * monodromy * right[n - count :, :].T
    return [restricted[0, 0]] if count == 1 else list(mpmath.eig(restricted, right=False))
