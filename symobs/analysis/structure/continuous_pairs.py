"""Controllability of a continuous pair (A, B), and observability as that of its adjoint."""

from dataclasses import replace
from functools import lru_cache
from itertools import accumulate

import numpy as np
import sympy as sp
from flint import arb_mat
from sympy.core.function import AppliedUndef

from symobs.algebra import linear
from symobs.algebra.balls import approximate, enclose
from symobs.algebra.constants import substituted
from symobs.algebra.derivation import NamedMatrices
from symobs.algebra.eigenvalues import ascending
from symobs.algebra.field import Array, FunctionField, NotSmoothError
from symobs.algebra.fraction import Fraction
from symobs.algebra.harmonics import as_waves, irreducible_factors
from symobs.algebra.jets import Balls, Jets
from symobs.algebra.pieces import Piece
from symobs.algebra.symbols import Matrix, formulas, sample_values, t, unknowns
from symobs.algebra.tidy import tidy_matrix, wave_expression
from symobs.algebra.trigonometric import NoClosedFormError
from symobs.algebra.zeros import FUTURE, Span, Zeros, real_poles, real_zeros
from symobs.analysis.floquet.closed_form import floquet_blocks
from symobs.analysis.floquet.modes import ascending_modes
from symobs.analysis.structure.hidden_modes import SOME_TIME, hidden_modes
from symobs.analysis.structure.structure import Structure
from symobs.display import brief
from symobs.errors import DesignError
from symobs.precision import precision
from symobs.proof.kernel.loops import stretches
from symobs.reading.poles import Poles, conjugate
from symobs.systems.chains import ExactChains, Lengths, even_lengths
from symobs.systems.in_field import in_field
from symobs.systems.pair import Pair
from symobs.systems.varying import Varying, beside

_MANY_UNKNOWNS = 5
_TAYLOR_TERMS = 4


@lru_cache(maxsize=2)
def chains_of(A: Matrix, B: Matrix) -> ExactChains:
    """The check for fixed modes and Ackermann's formula share them."""
    return ExactChains("state_feedback", *in_field(Varying.of(A), Varying.of(B), reach=2 * A.rows))


def generic_lengths(pair: Pair) -> Lengths | None:
    """The lengths of the chains of a pair with many unknowns, if its first links are independent.

    One sample in Taylor arithmetic proves that, where the links themselves would be too long to write.
    """
    names = unknowns(pair.matrices)
    if len(names) < _MANY_UNKNOWNS:
        return None
    names += sorted(formulas(pair.matrices).atoms(sp.Derivative), key=str)
    n, m = pair.channel.matrix.shape
    with precision(400):
        jets = Jets(Balls({name: enclose(value) for name, value in sample_values([t, *names]).items()}))
        A, B = (linear.entrywise(jets, np.array(matrix)) for matrix in (-pair.A.matrix, pair.channel.matrix))
        links = [B]
        while len(links) * m < n:  # up to their signs
            links.append(jets.product(A, links[-1]) + linear.entrywise(jets.derivative, links[-1]))
        try:
            rows = [[0 if x[0] is None else x[0] for x in row[:n]] for row in np.hstack(links)]
            is_regular = abs(arb_mat(rows).det()) > 0
        except (NotSmoothError, TypeError):  # flint takes no complex ball
            return None
    return even_lengths(n, m) if is_regular else None


def continuous_structure(task: Pair, digits: int) -> Structure:
    """`digits` is the accuracy of fixed modes that have no closed form."""
    try:
        found = _smooth(task, digits)
    except NotSmoothError:
        found = _switched(task, digits)
    dead = [mode for mode in found.fixed_modes if mode is -sp.oo]
    modes = (*dead, *ascending([mode for mode in found.fixed_modes if mode not in dead]))
    return replace(found, fixed_modes=modes, reconstructible=len(dead) == found.fixed_count)


def _shown(chains: ExactChains, task: Pair) -> Matrix:
    n, m = task.states, task.channel_count
    U = chains.matrix(n).array
    return tidy_matrix(
        (U * np.repeat([(-1) ** k for k in range(n)], m).astype(object)).T if task.goal == "observer" else U
    )


def _smooth(task: Pair, digits: int) -> Structure:
    pair = task.as_feedback()
    chains, n = chains_of(pair.A.matrix, pair.channel.matrix), pair.states
    lengths = chains.lengths()
    chains.matrix(n if pair.channel_count > 1 else 1)  # raises now if a later block has no derivative
    matrix = NamedMatrices({"matrix": lambda: _shown(chains, task)})
    if (fixed := n - sum(lengths.values())) > 0:
        if task.resets:  # they may show what the motion hides
            return _switched(task, digits)
        modes = _fixed_modes(task, chains, lengths, digits)
        return Structure(
            task.adjective, matrix, holds=False, uniform=False, fixed_modes=modes, fixed_count=fixed
        )
    drops = _rank_drops(chains, lengths, FUTURE).within(pair.period, FUTURE)
    somewhere = _nonzero_somewhere(linear.determinant(chains.basis(lengths).array)) if drops.found else []
    uniform = False if drops.found else None if any(factor.has(t) for factor in drops.open_factors) else True
    return Structure(
        task.adjective,
        matrix,
        holds=True,
        uniform=uniform,
        singular_times=drops.times,
        conditions=tuple(dict.fromkeys((*drops.conditions(), *somewhere))),
    )


def _nonzero_somewhere(determinant: Fraction) -> list[sp.Ne | str]:
    """Conditions under which a determinant with zeros is not 0 at all times, as sin(w t) is for w = 0.

    For each factor, the simplest of its first derivatives at t = 0 must not be 0.
    """
    field = determinant.field
    conditions: list[sp.Ne | str] = []
    for wave, _ in irreducible_factors(field, as_waves(determinant.reduced())[0])[1]:
        factor = wave_expression(field, wave)
        if not factor.has(t) or not unknowns([factor]):
            continue
        rates = accumulate(range(_TAYLOR_TERMS), lambda rate, _: rate.diff(t), initial=factor)
        values = [] if factor.has(AppliedUndef) else [substituted(rate, {t: sp.S.Zero}) for rate in rates]
        values = [sp.factor(x) for x in values if not x.has(sp.nan, sp.zoo)]
        values = [x for x in values if not FunctionField(x)(x).is_zero()]
        if not values:
            conditions.append(f"{brief(factor)} is not 0 at all times")
            continue
        simplest = min(values, key=lambda x: (len(unknowns([x])), sp.count_ops(x)))
        bases = (part.as_base_exp()[0] for part in sp.Mul.make_args(simplest) if not part.is_number)
        conditions += [sp.Ne(base, 0, evaluate=False) for base in bases]
    return conditions


def _rank_drops(chains: ExactChains, lengths: Lengths, span: Span) -> Zeros:
    drops = real_zeros(linear.determinant(chains.basis(lengths).array), span)
    if len(chains.channels) > 1 and not drops.excluded:
        U = chains.matrix(chains.A.rows).array
        drops = real_zeros(linear.determinant(U @ U.T), span)  # the sum of the squares of all minors
    return drops | real_poles(chains.A.entries + chains.matrix(1).entries, span)


def _unreached_rows(chains: ExactChains, lengths: Lengths) -> Matrix:
    """Rows N(t) that annihilate every chain, without denominators."""
    field, n = chains.A.field, chains.A.rows
    rows = linear.null_space(chains.basis(lengths).array.T).T if lengths else field.identity(n)
    return Matrix.vstack(*(cleared(row) for row in rows))


def cleared(row: Array) -> Matrix:
    """The row times the least wave that clears its denominators."""
    factor = sp.S.One
    for _ in row:
        field = FunctionField(tidy_matrix(row[None]), factor)
        current = field.matrix(tidy_matrix(row[None]) * factor)
        below = [wave_expression(field, as_waves(entry.reduced())[1]) for entry in current.flat]
        if all(part == 1 for part in below):
            break
        factor *= next(part for part in below if part != 1)
    field = FunctionField(tidy_matrix(row[None]), factor)
    return tidy_matrix(field.matrix(tidy_matrix(row[None]) * factor))


def has_full_rank(N: Matrix) -> bool:
    """Whether the rows stay independent at every time, for all parameters but a few."""
    rows = FunctionField(N).matrix(N)
    zeros = real_zeros(linear.determinant(rows @ rows.T))
    return not zeros.found and not any(factor.has(t) for factor in zeros.open_factors)


def _fixed_modes(task: Pair, chains: ExactChains, lengths: Lengths, digits: int) -> Poles:
    """The fixed modes, from z' = M z, which z = N x obeys whatever the input is."""
    pair, N = task.as_feedback(), _unreached_rows(chains, lengths)
    field = FunctionField(N, pair.A.matrix, derivatives=pair.states + 2)
    rows = field.matrix(N)
    M = tidy_matrix(linear.solve(rows.T, (linear.derivative(rows) + rows @ field.matrix(pair.A.matrix)).T).T)
    signs = {0} if pair.period is None else {_sign_change(N[j, :], pair.period) for j in range(N.rows)}
    if len(signs) == 1 and has_full_rank(N):
        try:
            modes = ascending_modes(floquet_blocks(M, pair.period, split=False))
            poles = (replace(x, flips=x.flips != bool(min(signs))).as_pole(pair.period) for x in modes)
            # The adjoint's exponents are minus the plant's.
            return tuple(pole if task is pair else -conjugate(pole) for pole in poles)
        except NoClosedFormError:
            pass
    if pair.period is None or unknowns([pair.A.matrix, pair.channel.matrix]):
        return ()
    return hidden_modes(task, {(sp.S.Zero, pair.period): chains}, N.rows, digits)


def _sign_change(row: Matrix, period: sp.Expr) -> int:
    values = dict.fromkeys(unknowns([row]), SOME_TIME)
    now, later = (
        [approximate(x.xreplace({t: time}).xreplace(values)).real for x in row]
        for time in (SOME_TIME, SOME_TIME + period)
    )
    return int(np.dot(now, later) < 0)


def _switched(task: Pair, digits: int) -> Structure:
    """One smooth piece at a time. What no single piece reaches, several together still may."""
    pair, n = task.as_feedback(), task.states
    if pair.period is None or pair.plant.parameters:
        raise DesignError(
            "A plant with jumps, kinks or resets needs a period, and numbers for its parameters; give them."
        )
    drops, is_full, pieces = Zeros(), False, {}
    for piece in stretches(beside(pair.A, pair.channel).matrix, sp.S.Zero, pair.period, pair.resets):
        if isinstance(piece, Piece):
            span = piece.start, piece.end
            chains = pieces[span] = chains_of(piece.matrix[:, :n], piece.matrix[:, n:])
            is_full |= (spans := sum(chains.lengths().values()) == n)
            drops |= _rank_drops(chains, chains.lengths(), span) if spans else Zeros((piece.start,))
    shown = [(_shown(chains, task), sp.Mod(t, pair.period) < end) for (_, end), chains in pieces.items()]
    shown[-1] = (shown[-1][0], sp.true)
    matrix = Matrix(*shown[0][0].shape, lambda i, j: sp.Piecewise(*((m[i, j], when) for m, when in shown)))
    modes = () if is_full and not pair.resets else hidden_modes(task, pieces, None, digits)
    uniform = False if drops.found else drops.excluded or None
    times = () if modes else drops.within(pair.period, FUTURE).times
    return Structure(
        task.adjective,
        NamedMatrices({"matrix": matrix}),
        holds=not modes,
        uniform=uniform,
        singular_times=times,
        fixed_modes=modes,
        fixed_count=len(modes),
    )
