"""Ackermann's formula for one output whose signal passes through 0, as with a blinking sensor.

Let D v = A v - v', let c_0 be the last column of U^-1 without its denominator, and phi = C D^(n-1) c_0. At
the zeros of phi only r of the D^k c_0 are independent, and Ackermann's gain divides by 0. Give the first r
poles, with the polynomial q, a common periodic offset rho(t) of mean 0, which moves no exponent. The value of
rho and r - 1 derivatives at those times can be chosen so that q(D - rho) c_0 is 0 there. Then

    c_k = (D - rho) c_(k-1) for k < r,    c_r = q(D - rho) c_0 / phi,    c_k = D c_(k-1) for k > r

are smooth and independent, and the other poles are placed as usual: L = a_0 c_r + a_1 c_(r+1) + ... + c_n.
"""

from itertools import accumulate, combinations

import numpy as np
import sympy as sp

from symobs.algebra import linear
from symobs.algebra.derivation import NamedMatrices
from symobs.algebra.field import Array, FunctionField
from symobs.algebra.functions import has_switches
from symobs.algebra.periods import has_period
from symobs.algebra.symbols import Matrix, formulas, t
from symobs.algebra.tidy import tidy, tidy_matrix
from symobs.algebra.zeros import FUTURE, real_poles, real_zeros
from symobs.analysis.structure.continuous_pairs import cleared
from symobs.design.methods.method import Result, Task
from symobs.errors import DesignError
from symobs.formulas.chain import Chain
from symobs.formulas.expansion import Expansion
from symobs.formulas.formula import Formula
from symobs.formulas.nodes import Definition, Named, Names, Rate, blocks, times, total
from symobs.formulas.recursion import Recursion
from symobs.formulas.shortening import SMALL_BUDGET, shortest_gain
from symobs.reading.poles import Poles, grouped
from symobs.systems.chains import next_column
from symobs.systems.in_field import in_field
from symobs.systems.varying import Varying

_MOST_CONDITIONS = 12  # on rho, over all the zeros
_BUDGET = 10 * SMALL_BUDGET


def modulated(task: Task) -> Result:
    if task.channel_count > 1 or has_switches(formulas(task.matrices)):
        raise _refusal("needs one channel and smooth coefficients")
    powers = _powers(task)
    phi = (task.channel.matrix * powers[-2])[0]
    zeros = real_zeros(FunctionField(phi)(phi)).within(task.period, FUTURE)
    if not zeros.found:
        raise DesignError(cause="The signal is not lost at any known time", remedy="use method='ackermann'")
    if zeros.doomed or not all((24 * time / task.period).is_Integer for time in zeros.times):
        raise _refusal("needs the signal to be lost at multiples of a 24th of the period")
    instants = [time for time in zeros.times if time / task.period < 1]
    relations = [_relation(powers, time) for time in instants]
    r = len(relations[0])
    if any(len(relation) != r for relation in relations) or r * len(instants) > _MOST_CONDITIONS:
        raise _refusal("needs the same few states to be lost each time")
    first, others = _split(task.poles, r)
    rho = _interpolated(task.period, instants, [_offset_jet(first, relation) for relation in relations])
    return _design(task, powers[0], phi, rho, first, others)


def _refusal(cause: str) -> DesignError:
    return DesignError(cause=f"The modulated gain {cause}", remedy="use method='auto'")


def _powers(task: Task) -> list[Matrix]:
    """c_0, D c_0, ..., D^n c_0."""
    recursion = Recursion(task, {0: task.states}, Matrix.zeros(task.states))
    expansion = Expansion(recursion.lines, recursion.plant, _BUDGET)
    first = cleared(expansion.table(recursion.rows[0][0]).ravel()).T
    if not all(has_period(entry, task.period) for entry in first):
        raise _refusal("finds no c_0 with the plant's period")
    A, c_0 = in_field(task.A, Varying.of(first))
    return [
        c.varying.matrix for c in accumulate(range(task.states), lambda c, _: next_column(A, c), initial=c_0)
    ]


def _relation(powers: list[Matrix], time: sp.Expr) -> list[sp.Expr]:
    """The first D^r c_0 that depends on the earlier ones at that time, as a combination of them."""
    values = Matrix.hstack(*powers).xreplace({t: time})
    if values.has(sp.nan, sp.zoo) or values[:, 0].is_zero_matrix:
        raise _refusal("finds no smooth c_0")
    rows, pivots = linear.row_reduce(FunctionField(values).matrix(values))
    r = min(set(range(len(powers))) - set(pivots))
    return [tidy(entry) for entry in rows[:r, r]]


def _split(poles: Poles, count: int) -> tuple[list[sp.Expr], list[sp.Expr]]:
    """The coefficients, lowest first, of real polynomials for `count` of the poles and for the others."""
    first: list[sp.Expr] = []
    others: list[sp.Expr] = []
    for group in sorted(grouped(poles), key=len, reverse=True):
        (first if len(first) + len(group) <= count else others).extend(group)
    if len(first) < count:
        raise _refusal("needs a real pole here")
    field = FunctionField(poles)
    polynomials = (
        linear.polynomial_with_roots(list(map(field, x))) if x else [field.one] for x in (first, others)
    )
    lower, upper = (list(map(tidy, polynomial)) for polynomial in polynomials)
    return lower, upper


def _offset_jet(q: list[sp.Expr], relation: list[sp.Expr]) -> list[sp.Expr]:
    """rho, rho', ... where D^r c_0 is that combination, so that q(D - rho) c_0 is 0."""
    r = len(relation)
    jet = sp.symbols(f"rho:{r + 1}", cls=sp.Dummy)
    power, result = [sp.S.One], [sp.S.Zero] * (r + 1)  # coefficients of the D^k c_0
    for a in q:
        result = [x + a * y for x, y in zip(result, power + [0] * r, strict=False)]
        rates = [sum(x.diff(jet[j]) * jet[j + 1] for j in range(r)) for x in power]
        stays = [-rate - jet[0] * x for x, rate in zip(power, rates, strict=True)]
        power = [sp.expand(x + y) for x, y in zip([*stays, 0], [0, *power], strict=True)]
    known: dict[sp.Symbol, sp.Expr] = {}
    for j in range(r):  # the coefficient of D^(r - 1 - j) c_0 is the first to hold that derivative
        residual = result[r - 1 - j] + relation[r - 1 - j]
        known[jet[j]] = (-residual.xreplace({jet[j]: 0}) / residual.diff(jet[j])).xreplace(known)
    return list(known.values())


def _interpolated(period: sp.Expr, instants: list[sp.Expr], jets: list[list[sp.Expr]]) -> sp.Expr:
    """The sum of the lowest harmonics that has those derivatives at those times."""
    harmonics = range(1, len(instants) * len(jets[0]) + 1)
    waves = [wave(2 * sp.pi * m * t / period) for m in harmonics for wave in (sp.cos, sp.sin)]
    equations = Matrix(
        [
            [*(wave.diff(t, order).xreplace({t: time}) for wave in waves), value]
            for time, jet in zip(instants, jets, strict=True)
            for order, value in enumerate(jet)
        ]
    )
    rows, pivots = linear.row_reduce(FunctionField(equations).matrix(equations))
    return sp.Add(*(tidy(row[-1]) * waves[j] for row, j in zip(rows, pivots, strict=True)))


def _in_earlier(expansion: Expansion, column: sp.MatrixExpr, earlier: list[Named]) -> sp.MatrixExpr:
    """The column as multiples of the earlier ones and a remainder, if that brings in no pole."""
    basis, entries = expansion.table(blocks([earlier])), expansion.table(column)
    known = real_poles([*basis.flat, *entries.flat])
    for rows in map(list, combinations(range(len(basis)), len(earlier))):
        if linear.determinant(basis[rows]).is_zero():
            continue
        poles = real_poles((shares := linear.solve(basis[rows], entries[rows])).flat)
        if not poles.found and set(poles.open_factors) <= set(known.open_factors):
            terms = [times(tidy(x), c) for x, c in zip(shares.flat, earlier, strict=True) if not x.is_zero()]
            rest = entries - basis @ shares
            return total([*terms, *([] if linear.is_zero(rest) else [tidy_matrix(rest)])])
    return expansion.tidy(column)


def _design(
    task: Task, c_0: Matrix, phi: sp.Expr, offset: sp.Expr, first: list[sp.Expr], others: list[sp.Expr]
) -> Result:
    names, r = Names(task.parameters), len(first) - 1
    A = Named(names("A"), *task.A.matrix.shape)
    plant = {"A": task.A.matrix} if A.name == "A" else {}
    rho = Definition(names("rho"), offset)
    head = [rho] if plant else [Definition(A.name, task.A.matrix), rho]
    c = [Definition(names("c_0"), c_0)]

    def following(name: str, *, shifted: bool) -> Definition:
        terms = [times(A, c[-1].symbol), times(sp.S.NegativeOne, Rate(c[-1].symbol))]
        return Definition(name, total([*terms, times(-rho.symbol, c[-1].symbol)] if shifted else terms))

    for k in range(1, r + 1):
        c.append(following(names(f"c_{k}"), shifted=True))
    quotient = total(times(a / phi, line.symbol) for a, line in zip(first, c, strict=True))
    expansion = Expansion([*head, *c, Definition("", quotient)], plant, _BUDGET)
    c[r] = Definition(c[r].name, _in_earlier(expansion, quotient, [line.symbol for line in c[:r]]))
    for k in range(r + 1, task.states + 1):
        c.append(following(names(f"c_{k}"), shifted=False))
    last = total(times(a, line.symbol) for a, line in zip(others, c[r:], strict=True) if a != 0)
    lines = [*(head if r > 1 else head[:-1]), *c[:-1], *([c[-1]] if len(others) > 1 else [])]
    chain = Formula([*lines, Definition(names("L"), last if len(others) > 1 else c[-1].value)], plant)

    expansion = Expansion(chain, plant, _BUDGET)
    P: Array = expansion.table(blocks([[line.symbol for line in c[:-1]]]))
    L = expansion.table(chain[-1].symbol)
    determinant = linear.determinant(P)
    if determinant.is_zero() or (singular := real_poles(np.append(P, L)) | real_zeros(determinant)).found:
        raise _refusal("needs the signal to pass through 0 at one place in the plant, and not to touch it")
    steps = NamedMatrices(
        {"rho": Matrix([[offset]]), **{f"c_{k}": P[:, k : k + 1] for k in range(task.states)}}
    )
    gain = Chain(chain) if task.parameters else shortest_gain(chain, expansion)
    return Result(
        "modulated",
        gain,
        task.poles,
        steps,
        singular.conditions(),
        witness=NamedMatrices({"adjoint": P.T}),
    )
