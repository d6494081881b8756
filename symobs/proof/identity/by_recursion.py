"""The certificate of a chain that is Ackermann's recursion for one channel, without expanding it.

For an observer, let N_0 = C, N_k = N_(k-1) A + N_(k-1)', and let U stack the N_k. If U c_0 is the last unit
vector and c_k = A c_(k-1) - c_(k-1)', then N_j c_k is 0 for j + k < n - 1 and 1 for j + k = n - 1. So
P = [c_0 ... c_(n-1)] is invertible where U is, and L = a_0 c_0 + ... + a_(n-1) c_(n-1) + c_n gives
(A - L C) P - P' = P M, with M the companion matrix of the a_k. State feedback is the dual.

Each line is confirmed by its form, or else by expanding both sides.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import sympy as sp
from flint import acb
from sympy.core.function import AppliedUndef

from symobs.algebra import linear
from symobs.algebra.balls import approximate, enclose_all
from symobs.algebra.deferred import expanded, presented
from symobs.algebra.field import FunctionField
from symobs.algebra.growth import Growth
from symobs.algebra.symbols import Matrix, formulas, t, unknowns
from symobs.algebra.zeros import FUTURE, Span, Zeros, is_analytic, real_zeros
from symobs.display import is_larger
from symobs.errors import DesignError, LimitError
from symobs.formulas.entries import chain_behind
from symobs.formulas.expansion import Expansion, TooLongError, inlined
from symobs.formulas.formula import Formula
from symobs.formulas.nodes import (
    Definition,
    Named,
    Rate,
    Value,
    blocks,
    grid,
    is_matrix,
    split_product,
    times,
)
from symobs.formulas.shortening import is_expandable
from symobs.precision import bits_for, precision
from symobs.proof.by_enclosure import enclosures
from symobs.proof.certificate import Certificate
from symobs.proof.claim import Claim
from symobs.proof.identity.by_identity import Reduction, Witness, judge_reduction
from symobs.proof.kernel.spectra import as_disc
from symobs.proof.premises import PremiseError, Premises, real_and_finite, true_period
from symobs.proof.terms import Terms
from symobs.reading.matrices import exact
from symobs.reading.poles import Poles
from symobs.systems.convert import linear_of, system_of
from symobs.systems.pair import Pair

_MANY_STATES = 5
_BUDGET = 20_000  # terms
_LARGEST_CONDITION = 2000  # nodes; a longer one is stated as det(U)


def _pair(claim: Claim) -> Pair:
    return Pair.of(linear_of(claim.plant), "state_feedback" if claim.name == "K" else "observer")


def _needs_identity(claim: Claim) -> bool:
    pair = _pair(claim)
    has_names = bool(unknowns([*pair.matrices, claim.gain, *(claim.poles or ())]))
    return has_names or (pair.period is None and pair.varies) or claim.span != FUTURE


def by_its_chain(claim: Claim, terms: Terms) -> Certificate | None:
    """A verdict for which the gain is not expanded, if there is one."""
    chain = chain_behind(presented(claim.gain))  # what is printed is what is proved
    if chain is None:
        return None
    if not _needs_identity(claim):
        return _with_exact_multipliers(chain, claim, terms)
    if claim.name != "H" and (claim.origin is None or claim.origin.premises == Premises()):
        found = _certify_recursion(chain, _pair(claim), claim.poles, terms.digits, terms.rtol, claim.span)
        if found:
            return replace(found, digits=terms.digits)
    if unknowns([claim.gain]) and not is_expandable(chain):
        return Certificate("undecided", "the gain is too long to write out; give its parameters values.")
    return None


def _with_exact_multipliers(chain: Formula, claim: Claim, terms: Terms) -> Certificate | None:
    """For many states the identity costs far less than integration, and gives the multipliers exactly."""
    pair, poles = _pair(claim), claim.poles
    if pair.states < _MANY_STATES or not (poles and pair.varies) or claim.name == "H" or claim.origin:
        return None
    found = _certify_recursion(chain, pair, poles, terms.digits, terms.rtol, claim.span)
    if found is None or found.verdict != "proved" or found.error != 0 or found.conditions:
        return None
    ordered = sorted(poles, key=lambda pole: (-approximate(pole).real, -approximate(pole).imag))
    targets = tuple(sp.exp(sp.expand(pole * pair.period)) for pole in ordered)
    with precision(bits_for(terms.digits) + 400):
        discs = [as_disc(acb(ball)) for ball in enclose_all(targets)]
        if not all(radius * 10**terms.digits <= abs(centre) for centre, radius in discs):
            return None
    return replace(
        found, multipliers=enclosures(discs), targets=targets, period=pair.period, digits=terms.digits
    )


def written_out(claim: Claim) -> Claim:
    """The claim with its gain expanded. A chain's matrices become witnesses, if it needs any and has none."""
    gain = presented(claim.gain)
    chain, witnesses = chain_behind(gain), claim.witnesses
    if chain and not witnesses and _needs_identity(claim):
        witnesses = tuple(_witnesses_in(chain))
    return replace(claim, gain=expanded(gain), witnesses=witnesses)


def _certify_recursion(
    chain: Formula, pair: Pair, poles: Poles | None, digits: int, rtol: sp.Rational, span: Span
) -> Certificate | None:
    """None if the chain is not of that form, or if its expansion can tell more."""
    matrices = formulas(pair.matrices)
    has_functions = matrices.has(AppliedUndef)
    is_bounded = span[1] is not sp.oo or not pair.varies or pair.period is not None
    if pair.channel_count > 1 or pair.states == 1 or not (is_bounded or has_functions):
        return None
    try:
        premises = real_and_finite("The plant", pair.matrices, span)
        reading = _Reading(chain, pair)
        coefficients = reading.coefficients() if is_analytic(matrices, span) else None
        if coefficients is None:
            return None
        singular = reading.singular_times(span)
        premises |= real_and_finite(chain[-1].name, coefficients, span)
    except (PremiseError, DesignError, LimitError):
        return None
    if pair.period is not None:
        premises |= true_period(Matrix([list(matrices)]), pair.period)
    field = FunctionField(coefficients, poles)
    M = field.zeros(pair.states, pair.states)
    M[:-1, 1:] = field.identity(pair.states - 1)
    M[-1] = [-field(a) for a in coefficients]
    reduction = Reduction(M, singular, Growth.BOUNDED if is_bounded else Growth.UNKNOWN, premises)
    found = judge_reduction(
        reduction, list(map(field, poles or ())), system_of(pair.plant), poles, digits, rtol, span
    )
    return found if found.verdict != "undecided" or has_functions else None


class _Reading:
    """A chain beside the links of its plant. These have names that no chain can use."""

    def __init__(self, chain: Formula, pair: Pair) -> None:
        self._pair = pair
        self._is_observer = pair.goal == "observer"
        self._lines = inlined(chain, lambda value: not value.has(t))
        self._A, channel = Named("<A>", *pair.A.matrix.shape), Named("<channel>", *pair.channel.matrix.shape)
        own, self._links = [], [channel]
        for k in range(1, pair.states):
            own.append(Definition(f"<link {k}>", self._next(self._links[-1], is_link=True)))
            self._links.append(own[-1].symbol)
        own.append(
            Definition("<U>", blocks([[x] for x in self._links] if self._is_observer else [self._links]))
        )
        self._basis = own[-1].symbol
        plant = {**chain.plant, self._A.name: pair.A.matrix, channel.name: pair.channel.matrix}
        self._values = {Named(name, *matrix.shape): matrix for name, matrix in plant.items()}
        self._values |= {line.symbol: line.value for line in self._lines}
        self._expansion = Expansion([*own, *self._lines], plant, _BUDGET)

    def _next(self, old: sp.MatrixExpr, *, is_link: bool) -> sp.MatrixExpr:
        if is_link == self._is_observer:
            return sp.MatAdd(times(old, self._A), Rate(old))
        return sp.MatAdd(times(self._A, old), times(sp.S.NegativeOne, Rate(old)))

    def _terms(self, value: sp.MatrixExpr) -> dict[tuple[sp.MatrixExpr, ...], sp.Expr]:
        """{matrices: scalar}, with one name for A."""
        terms: dict[tuple[sp.MatrixExpr, ...], sp.Expr] = defaultdict(int)
        for term in value.args if isinstance(value, sp.MatAdd) else [value]:
            scalar, factors = split_product(term)
            terms[tuple(self._A if self._values.get(x) == self._pair.A.matrix else x for x in factors)] += (
                scalar
            )
        return dict(terms)

    def _equal(self, first: Value, second: Value) -> bool:
        return linear.is_zero(self._expansion.table(first) - self._expansion.table(second))

    def _follows(self, new: Value, old: Value, *, is_link: bool) -> bool:
        """`old` is already known to be the link or the c_k before."""
        wanted = self._next(old, is_link=is_link)
        forms = [self._terms(wanted)]
        if not self._pair.varies or (
            is_link
            and self._values.get(old) == self._pair.channel.matrix
            and not self._pair.channel.holds_clock
        ):
            forms.append(self._terms(wanted.args[0]))  # the derivative is 0
        return self._terms(self._values.get(new, new)) in forms or self._equal(new, wanted)

    def _is_basis(self, value: Value) -> bool:
        stacked = self._values.get(value, value)
        links = [x for row in grid(stacked) for x in row] if isinstance(stacked, sp.BlockMatrix) else []
        if [link.shape for link in links] != [link.shape for link in self._links]:
            return self._equal(value, self._basis)
        steps = zip(links[1:], links, strict=False)
        return self._equal(links[0], self._links[0]) and all(self._follows(*x, is_link=True) for x in steps)

    def _is_first(self, row: Named) -> bool:
        unit = Matrix.eye(self._pair.states)[:, -1]
        scalar, factors = split_product(self._values[row])
        inverse, *rest = factors if self._is_observer else factors[::-1]
        if scalar == 1 and isinstance(inverse, sp.Inverse) and rest in ([unit], [unit.T]):
            return self._is_basis(inverse.arg)
        if self._is_observer:
            return self._equal(times(self._basis, row), unit)
        return self._equal(times(row, self._basis), unit.T)

    def coefficients(self) -> list[sp.Expr] | None:
        """The a_k, if the chain is the recursion."""
        *lines, last = self._lines
        shaped = [
            line.symbol for line in lines if is_matrix(line.value) and line.value.shape == last.value.shape
        ]
        rows = shaped[-self._pair.states - 1 :]
        terms = {factors: exact(scalar) for factors, scalar in self._terms(last.value).items()}
        if len(rows) <= self._pair.states or not terms.keys() <= {(row,) for row in rows}:
            return None
        if terms.get((rows[-1],)) != 1 or any(scalar.has(t, Named, Rate) for scalar in terms.values()):
            return None
        steps = zip(rows[1:], rows, strict=False)
        if not (self._is_first(rows[0]) and all(self._follows(*x, is_link=False) for x in steps)):
            return None
        return [terms.get((row,), sp.S.Zero) for row in rows[:-1]]

    def singular_times(self, span: Span) -> Zeros:
        by_name = Zeros(
            open_factors=(sp.Determinant(Named("U" if self._is_observer else "U_c", *self._A.shape)),)
        )
        try:
            determinant = self._expansion.determinant(self._basis)
        except TooLongError:
            if not unknowns(self._pair.matrices):
                raise
            return by_name
        if determinant.is_zero():
            raise DesignError("U is singular at all times.")
        zeros = real_zeros(determinant, span)
        is_long = any(is_larger(x, _LARGEST_CONDITION) and unknowns([x]) for x in zeros.open_factors)
        return by_name if is_long and not zeros.found else zeros


def _witnesses_in(chain: Formula) -> Iterator[Witness]:
    """Guesses at a chain's coordinates: its square matrices, and those of one letter side by side."""
    gain = chain[-1].value
    n, expansion = max(gain.shape), Expansion(chain, chain.plant, _BUDGET)
    groups: dict[str, list[Named]] = defaultdict(list)
    for line in chain[:-1]:
        if is_matrix(line.value):
            groups[line.name.partition("_")[0]].append(line.symbol)
    for group in groups.values():
        for stacked in _squares(group, n):
            try:
                matrix = expansion.tidy(stacked)
            except TooLongError:
                continue
            yield from (Witness(matrix), Witness(matrix.T, adjoint=True))


def _squares(group: Sequence[Named], n: int) -> Iterator[sp.MatrixExpr]:
    for count in range(1, len(group) + 1):
        first = group[:count]
        if all(x.rows == n for x in first) and sum(x.cols for x in first) == n:
            yield blocks([first])
        elif all(x.cols == n for x in first) and sum(x.rows for x in first) == n:
            yield blocks([[x] for x in first])
