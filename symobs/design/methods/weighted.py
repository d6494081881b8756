"""The weighted shift and the Gramian gain: closed forms whose denominators never vanish.

For a block of modes V' = A V - V Lambda, a target Gamma and a weight g, the periodic W of

    W' = Gamma W - W Lambda + g C V

gives H = -V W^-1 g, which turns the block into Gamma in the coordinates W z. With g = D^2 (C V)^T and
Gamma = -Lambda^T - 2 mu I, W is a Gramian, and is definite when all of Lambda + mu I lies to one side.
D clears the denominators that earlier blocks left, so every right-hand side is a trigonometric polynomial.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import sympy as sp

from symobs import progress
from symobs.algebra import linear
from symobs.algebra.balls import approximate
from symobs.algebra.derivation import NamedMatrices
from symobs.algebra.field import Array, FunctionField
from symobs.algebra.fraction import Fraction
from symobs.algebra.harmonics import as_waves, time_angle
from symobs.algebra.symbols import unknowns
from symobs.algebra.tidy import tidy_matrix
from symobs.algebra.trigonometric import NoClosedFormError, degree, periodic_solution
from symobs.algebra.zeros import Zeros, real_poles, real_zeros
from symobs.analysis.floquet.closed_form import floquet_blocks
from symobs.analysis.floquet.modes import Block, Mode, ascending_modes, stacked, unseen_mode
from symobs.design.methods.method import Result, Task
from symobs.design.methods.shift.mode_pairing import staying
from symobs.display import brief, is_printable
from symobs.errors import DesignError
from symobs.formulas.chain import Chain
from symobs.formulas.nodes import Definition, Names, times, total
from symobs.formulas.shortening import entries_or_scalar, gain_from
from symobs.reading.poles import conjugate, real_and_imaginary, same_multiplier

_HIGHEST_DEGREE = 64  # harmonics in a Gramian; they triple with each block
_MOST_BITS = 40_000  # in one of its coefficients


@dataclass(frozen=True)
class _Reflection:
    """These modes go from lam to -conj(lam) - 2 mu."""

    modes: list[Mode]
    mu: sp.Expr


def weighted(task: Task) -> Result:
    """One real mode or complex pair after another. A complex pair keeps its frequency."""
    try:
        blocks = floquet_blocks(task.A.matrix, task.period, split=task.decay is None)
        modes = ascending_modes(blocks)
        reflections = (
            _for_poles(task, blocks, modes) if task.decay is None else _for_decay(task, blocks, modes)
        )
        return _design(task, blocks, modes, reflections)
    except NoClosedFormError as error:
        raise DesignError(cause=f"The {_name(task)} gain has no closed form here: {error.cause}") from None


def _name(task: Task) -> str:
    return "weighted" if task.decay is None else "gramian"


def _for_poles(task: Task, blocks: list[Block], modes: list[Mode]) -> list[_Reflection]:
    kept, poles = staying(task, modes, keep_sign=False)
    waiting = [mode for number, mode in enumerate(modes) if number not in kept]
    reflections = []
    while waiting:
        first = waiting[0]
        members = [first] if blocks[first.block].is_real else [m for m in waiting if m.block == first.block]
        for pole in poles:
            mu = -(real_and_imaginary(pole)[0] + real_and_imaginary(first.exponent)[0]) / 2
            if (rest := _without(poles, _reflected(task, _Reflection(members, mu)), task)) is not None:
                reflections.append(_Reflection(members, sp.expand(mu)))
                poles, waiting = rest, [mode for mode in waiting if mode not in members]
                break
        else:
            raise DesignError(
                cause="The weighted shift keeps the frequency and the sign of the mode at "
                f"{brief(first.exponent.evalf(8))}, and no pole has them",
                remedy="use method='auto', or ask only for a rate with decay=",
            )
    return reflections


def _without(poles: list[sp.Expr], taken: list[sp.Expr], task: Task) -> list[sp.Expr] | None:
    rest = list(poles)
    for pole in taken:
        match = [other for other in rest if same_multiplier(pole, other, task.period)]
        if not match:
            return None
        rest.remove(match[0])
    return rest


def _reflected(task: Task, reflection: _Reflection) -> list[sp.Expr]:
    return [
        mode.as_pole(task.period, -conjugate(mode.exponent) - 2 * reflection.mu) for mode in reflection.modes
    ]


def _for_decay(task: Task, blocks: list[Block], modes: list[Mode]) -> list[_Reflection]:
    """All blocks that are too slow, at once, with a short rational mu."""
    if unknowns([task.decay, *(mode.exponent for mode in modes)]):
        raise NoClosedFormError("it is not known which modes are too slow")
    decay = approximate(task.decay).real
    slow = {mode.block for mode in modes if approximate(mode.exponent + task.decay).real > 1e-40}
    members = [mode for mode in modes if mode.block in slow]
    if not members:
        return []
    lowest = real_and_imaginary(members[0].exponent)[0]
    least = approximate(lowest).real
    bound = (
        (decay - least) / 2 if least > -decay else -1.25 * least
    )  # all of Lambda + mu I must lie to the right
    unit = sp.Integer(10) ** int(np.floor(np.log10(decay)) - 1)
    return [_Reflection(members, (int(np.floor(bound / float(unit) + 1e-9)) + 1) * unit)]


def _design(task: Task, blocks: list[Block], modes: list[Mode], reflections: list[_Reflection]) -> Result:
    moved = [mode for reflection in reflections for mode in reflection.modes]
    stacks = stacked(blocks, moved)
    field = FunctionField(
        task.A.matrix, task.channel.matrix, [block.V for block in blocks], stacks, [r.mu for r in reflections]
    )
    A, C, V, J = map(field.matrix, (task.A.matrix, task.channel.matrix, *stacks))
    H: Array = C.T * 0
    steps: dict[str, Array] = {}
    singular = Zeros()
    basis: list[Array] = []
    parts: list[tuple[Array, Array, Array]] = []
    for number, reflection in enumerate(reflections, 1):
        progress.report("Gramians", (number - 1) / len(reflections))
        m = len(reflection.modes)
        V_1, V_r, Lambda = V[:, :m], V[:, m:], J[:m, :m]
        Gamma = -Lambda.T - field.identity(m) * field(2 * reflection.mu)
        seen = linear.reduced(C @ V)
        if linear.is_zero(seen[:, :m]):
            raise unseen_mode(reflection.modes[0].exponent)
        g = seen[:, :m].T * _clearing_factor(seen) ** 2
        _check_size(g @ seen[:, :m])
        W = linear.reduced(periodic_solution(Gamma, Lambda, g @ seen[:, :m]))
        singular |= _zeros_of_determinant(W)
        moved_basis = linear.reduced(V_1 @ linear.inverse(W))
        H_1 = linear.reduced(-moved_basis @ g)
        H = H + H_1
        if not linear.is_zero(
            A @ moved_basis + H @ (C @ moved_basis) - moved_basis @ Gamma - linear.derivative(moved_basis)
        ):
            raise DesignError(
                "A block of the weighted shift fails its defining identity; please report this."
            )
        steps |= {f"v_{number}": V_1, f"W_{number}": W, f"H_{number}": H_1}
        basis.append(moved_basis)
        parts.append((V_1, W, g))
        if V_r.size:
            P = periodic_solution(Gamma, J[m:, m:], W @ J[:m, m:] - g @ seen[:, m:])
            V, J = linear.reduced(V_r + moved_basis @ P), J[m:, m:]
    rest = [mode for mode in modes if mode not in moved]
    basis += [field.matrix(blocks[mode.block].V[:, mode.column]) for mode in rest]
    singular |= real_poles(H.flat)
    if singular.found:
        raise DesignError(
            cause=f"The weighted gain is infinite at {singular.where()}", remedy="use method='auto'"
        )
    reached = [pole for r in reflections for pole in _reflected(task, r)] + [
        m.as_pole(task.period) for m in rest
    ]
    result = Result(
        _name(task),
        gain_from(-H, partial(_chain, parts), task.parameters),
        task.poles or tuple(reached),
        NamedMatrices({**steps, "H": H}),
        singular.conditions(),
    )
    if not isinstance(result.gain, Chain) and not is_printable(result.gain.matrix):
        raise NoClosedFormError("its formula grows too long")
    return replace(result, witness=NamedMatrices({"adjoint": np.hstack(basis).T}))


def _chain(parts: list[tuple[Array, Array, Array]], names: Names) -> list[Definition]:
    """L is the sum of u g, where u = v W^-1 are the modes once they have moved."""
    lines, terms = [], []
    for number, (modes, gramian, weight) in enumerate(parts, 1):
        v = Definition(names(f"v_{number}"), tidy_matrix(modes))
        W = Definition(names(f"W_{number}"), entries_or_scalar(gramian))
        g = Definition(names(f"g_{number}"), entries_or_scalar(weight))
        inverse = sp.Inverse(W.symbol) if len(gramian) > 1 else 1 / W.symbol
        u = Definition(names(f"u_{number}"), times(v.symbol, inverse))
        lines += [v, W, g, u]
        terms.append(times(u.symbol, g.symbol))
    return [*lines, Definition(names("L"), total(terms))]


def _clearing_factor(array: Array) -> Fraction:
    """A trigonometric polynomial whose product with each entry is one too."""
    field: FunctionField = array[0, 0].field
    if (place := time_angle(field)) is None:
        return field.one
    waves = [field.polynomial(as_waves(entry)[1].polynomial) for entry in array.flat]
    factor = linear.common_denominator(wave.inverse() for wave in waves)
    return factor / (1 + field.variable(place) ** 2) ** (int(factor.numerator.degrees()[place]) // 2)


def _check_size(forcing: Array) -> None:
    bits = max(
        c.height_bits()
        for entry in forcing.flat
        for c in [*entry.numerator.coeffs(), *entry.denominator.coeffs()]
    )
    if (
        degree(forcing.flat) > _HIGHEST_DEGREE
        or bits > _MOST_BITS
        or max(entry.size() for entry in forcing.flat) > 3000
    ):
        raise NoClosedFormError("its formula grows too long")


def _zeros_of_determinant(W: Array) -> Zeros:
    determinant = linear.determinant(W)
    if determinant.is_zero():
        raise DesignError(
            cause="The Gramian is singular, so one of its modes is fixed", remedy="use method='auto'"
        )
    return real_zeros(determinant)
