"""The transition matrix of a plant as a formula: piece by piece, across resets, and period after period."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property, cmp_to_key, partial
from itertools import accumulate
from typing import NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.matrices.expressions.matexpr import MatrixElement

from symobs import limits, progress
from symobs.algebra.exponentials import gathered, is_plainly_zero, written
from symobs.algebra.inequalities import Given
from symobs.algebra.integrals import Integrator, quadrature, searched
from symobs.algebra.pieces import Piece
from symobs.algebra.roots import ExactNumber
from symobs.algebra.symbols import Matrix, k, sample_values, t, unused_symbol
from symobs.algebra.trigonometric import NoClosedFormError
from symobs.analysis.exact.spectral import polynomial_factors, power
from symobs.analysis.exact.switches import order_under, timed_pieces
from symobs.analysis.floquet.closed_form import Flow, at, closed_flow, components, short
from symobs.errors import DesignError, LimitError
from symobs.systems.convert import as_model
from symobs.systems.in_field import in_field
from symobs.systems.linear import Linear
from symobs.systems.model import Symbols, linear_of, symbols_of
from symobs.systems.reduction.finite_part import ordinary
from symobs.systems.varying import Varying

_MOST_BRANCHES = 200  # of a formula for each piece or step of the period
_CHECKED_DIGITS = 40


@contextmanager
def in_closed_form(subject: str, remedy: str, seconds: int = limits.CLOSED_FORM_SECONDS) -> Iterator[None]:
    """Bound the time of a search for a formula, and turn its failure into advice."""
    try:
        with progress.budget(seconds):
            yield
    except (NoClosedFormError, LimitError) as error:
        raise DesignError(
            cause=f"No closed form was found for {subject}: {error.cause}", remedy=remedy
        ) from None
    except progress.OutOfTimeError:
        progress.checkpoint()  # the caller's own budget may be the one that is spent
        cause = f"No closed form was found for {subject} in {seconds} seconds"
        raise DesignError(cause=cause, remedy=remedy) from None


def numerical_call(plant: Linear, call: str) -> str:
    names = ", ".join(plant.parameters)
    return f"give {names} a value with subs, and call {call}" if names else f"call {call} for numbers"


def require_zero(residual: sp.MatrixBase) -> None:
    """Check an equation: exactly, or at sample points where it rests on relations between roots."""
    if not all(is_plainly_zero(entry) or is_zero_at_samples(entry) for entry in residual):
        raise NoClosedFormError("the formula that was found fails its equation")


def is_zero_at_samples(formula: sp.Expr) -> bool:
    signals = {x: (ord(x.name[0]) % 7 + 1 + x.args[0] ** 2) / 5 for x in formula.atoms(AppliedUndef)}
    formula = formula.xreplace({x: x.evalf(2 * _CHECKED_DIGITS) for x in formula.atoms(ExactNumber)})
    for trial in range(3 if formula.free_symbols else 1):
        point = sample_values(sorted(formula.free_symbols, key=str), trial) | {k: sp.Integer(2 * trial)}
        value = formula.xreplace(signals).subs(k, point[k]).doit() if signals else formula
        sizes = [term.evalf(2 * _CHECKED_DIGITS) for term in sp.Add.make_args(value.xreplace(point))]
        if not (abs(sum(sizes)) * 10**_CHECKED_DIGITS - 1 - sum(map(abs, sizes))).is_negative:
            return False
    return True


def or_quadrature(function: sp.Expr) -> sp.Expr:
    """The last resort that never fails."""
    try:
        return searched(function)
    except NoClosedFormError:
        return quadrature(function)


def designed_coordinates(plant: Linear) -> Iterator[tuple[Matrix, Matrix, Matrix]]:
    """(P, its inverse, the matrix of w) for each x = P w by which a design simplifies its loop."""
    for kind, T in plant.coordinates.items():
        if plant.A.count > 1 or T.shape != plant.A.shape:
            continue
        A, given = in_field(plant.A, Varying([T], plant.time.discrete))
        P, inverse = (given.T, given.T.inverse()) if kind == "adjoint" else (given.inverse(), given)
        yield P.varying.matrix, inverse.varying.matrix, (inverse.ahead @ (A @ P - P.slope)).varying.matrix


class Stretch(NamedTuple):
    """Phi(t, 0) up to the time `end`, or the step of that number."""

    end: sp.Expr
    Phi: Matrix


class ClosedTransition:
    """Each member raises NoClosedFormError where it has no formula."""

    def __init__(self, plant: Linear, integrator: Integrator = searched) -> None:
        self.plant, self.period, self._integrator = plant, plant.period, integrator
        self.identity = Matrix.eye(plant.states)
        times = [reset.time for reset in plant.resets]
        spans = [self.period, *times, *(self.period - x for x in times)] if self.period else []
        self.given: Given = (*plant.assume, *(sp.Gt(x, 0) for x in map(sp.S, spans) if not x.is_number))

    @cached_property
    def flow(self) -> Flow | None:
        """That of a continuous plant without switches or resets."""
        if self.plant.time.discrete or self.plant.resets or len(self._pieces) > 1:
            return None
        found = None
        for P, inverse, M in designed_coordinates(self.plant):
            with suppress(NoClosedFormError):
                found = closed_flow(M, or_quadrature).seen_through(P, inverse)
        found = found or closed_flow(self._pieces[0].matrix, self._integrator)
        require_zero(found.V.diff(t) - self._pieces[0].matrix * found.V + found.V * found.J)
        return found

    @cached_property
    def _pieces(self) -> list[Piece]:
        return timed_pieces(self.plant.A.matrix, self.period, self.given)

    def _across(self, flow: Flow, A: Matrix, start: sp.Expr) -> Matrix:
        """Phi(t, start), once it is known to solve its equation."""
        Phi = flow.between(start, t, self.given)
        require_zero((Phi.diff(t) - A * Phi).row_join(at(Phi, start) - self.identity))
        return Phi

    @cached_property
    def stretches(self) -> tuple[list[Stretch], Matrix | None]:
        """Those of the first period, and the monodromy. Without a period, those of all time."""
        if self.plant.time.discrete:
            products = list(accumulate(self.plant.A.steps, lambda M, A: short(A * M), initial=self.identity))
            return [Stretch(sp.Integer(j), x) for j, x in enumerate(products[:-1])], products[-1]
        order, jumps = partial(order_under, self.given), dict(self.plant.resets)
        stretches, Phi = [], self.identity
        for piece in self._pieces:
            flow, start = closed_flow(piece.matrix, self._integrator), piece.start
            inside = [time for time in jumps if order(start, time) < 0 and order(time, piece.end) < 0]
            for end in [*sorted(inside, key=cmp_to_key(order)), piece.end]:
                stretches.append(Stretch(end, short(self._across(flow, piece.matrix, start) * Phi)))
                if end is not sp.oo:
                    J = next((J for time, J in jumps.items() if order(time, end) == 0), self.identity)
                    Phi, start = short(J * at(stretches[-1].Phi, end)), end
        return stretches, Phi if self.period else None

    @cached_property
    def monodromy(self) -> Matrix:
        """Over the period, or over a unit of time if the plant is constant."""
        M = at(self.matrix, self.period or sp.S.One) if self.flow else self.stretches[1]
        assert M is not None
        return M if M.has(sp.Integral) else M.applyfunc(written)  # sympy would estimate each, many times

    @cached_property
    def matrix(self) -> Matrix:
        """Phi(t, 0) for all t >= 0, or Phi(k, 0)."""
        if self.flow:
            return self._across(self.flow, self._pieces[0].matrix, sp.S.Zero).applyfunc(written)
        if self.plant.time.discrete and self.period in (None, 1):
            return self._in_steps()
        if max(self.plant.A.count, len(self.plant.resets)) > _MOST_BRANCHES:
            raise NoClosedFormError("the period has too many steps")
        stretches, M = self.stretches
        stretches = [Stretch(end, Phi.applyfunc(written)) for end, Phi in stretches]
        if M is None:
            return branched([(Phi, t < end) for end, Phi in stretches])
        clock = self.plant.time.clock
        periods, phase = _later_periods(M, sp.floor(clock / self.period)), sp.Mod(clock, self.period)
        if self.plant.time.discrete:
            return branched([(Phi * periods, sp.Eq(phase, j)) for j, Phi in stretches])
        later = [(Phi.subs(t, phase) * periods, phase < end) for end, Phi in stretches]
        return branched(
            [*((Phi, t < end) for end, Phi in stretches), (self.monodromy, sp.Eq(t, self.period)), *later]
        )

    @property
    def first_period(self) -> Matrix:
        """Phi(t, 0) for t short of the period."""
        clock, is_discrete = self.plant.time.clock, self.plant.time.discrete
        stretches = [Stretch(self.period, self.matrix)] if self.flow else self.stretches[0]
        return branched([(Phi, clock < end + int(is_discrete)) for end, Phi in stretches])

    def _in_steps(self) -> Matrix:
        A = self.plant.A.matrix
        for P, inverse, M in designed_coordinates(self.plant) if A.has(k) else ():
            start = inverse.xreplace({k: 0})
            if start.has(sp.nan, sp.zoo):
                raise NoClosedFormError("the design's coordinates are not finite at k = 0")
            Phi = short(P * _product(M) * start)
            break
        else:
            Phi = _product(A)
        require_zero((Phi.subs(k, k + 1) - A * Phi).row_join(Phi.subs(k, 0).doit() - self.identity))
        return Phi


def branched(branches: list[tuple[Matrix, sp.Basic]]) -> Matrix:
    """The first matrix whose condition holds, or else the last."""
    branches = [*branches[:-1], (branches[-1][0], sp.true)]
    return Matrix(
        *branches[0][0].shape, lambda i, j: sp.Piecewise(*((x[i, j], when) for x, when in branches))
    )


def _later_periods(M: Matrix, count: sp.Expr) -> Matrix:
    """M^count. It stays a power of a matrix where the multipliers have no short formula."""
    if not M.has(sp.sin, sp.cos, sp.exp) or all(len(factor) == 2 for factor, _ in polynomial_factors(M)):
        with suppress(NoClosedFormError):
            return _power(M).xreplace({k: count})
    if M.rows > 2:
        return Matrix(*M.shape, lambda i, j: MatrixElement(sp.MatPow(M, count), i, j))
    size = sp.sqrt(gathered(M[0, 0] * M[1, 1] - M[0, 1] * M[1, 0]))
    first, second = (
        sp.chebyshevu(count - j, gathered(M.trace() / (2 * size)), evaluate=False) for j in (1, 2)
    )
    return size**count * (first * M / size - second * Matrix.eye(2))


def _power(M: Matrix) -> Matrix:
    found = power(M, k)
    require_zero(
        (found.xreplace({k: k + 1}) - M * found).row_join(found.xreplace({k: 0}) - Matrix.eye(M.rows))
    )
    return found


def _product(A: Matrix) -> Matrix:
    """A(k-1) ... A(0), for an A that is constant, or triangular with constant or scalar blocks."""
    if not A.has(k):
        return short(power(A, k))
    if A.rows == 1:
        step = unused_symbol("j", A)
        return Matrix([_evaluated(sp.Product(A[0].subs(k, step), (step, 0, k - 1)))])
    first, *others = components(A)
    if not others:
        raise NoClosedFormError("A is not constant, periodic or triangular")
    rest = [j for group in others for j in group]
    one, two = _product(A.extract(first, first)), _product(A.extract(rest, rest))
    step = unused_symbol("j", sp.Tuple(A, one, two))
    if (top := A.extract(first, first)).det() == 0:
        raise NoClosedFormError("a triangular A is singular")
    back = one.subs(k, k + 1).applyfunc(lambda x: 1 / x) if top.has(k) else power(top, -k - 1)
    terms = short(back * A.extract(first, rest) * two).subs(k, step)
    corner = short(one * terms.applyfunc(lambda x: _evaluated(sp.Sum(x, (step, 0, k - 1)))))
    places = [(first + rest).index(j) for j in range(A.rows)]
    return one.row_join(corner).col_join((corner.T * 0).row_join(two)).extract(places, places)


def _evaluated(series: sp.Expr) -> sp.Expr:
    """A sum or a product in closed form. That of a signal stays as it is."""
    if series.has(AppliedUndef):
        return series
    found = series.doit().replace(sp.Piecewise, lambda *branches: branches[-1][0])  # for general parameters
    if found.has(sp.Sum, sp.Product, sp.nan, sp.zoo, sp.I):
        raise NoClosedFormError("a sum or product over the steps has no known formula")
    return sp.combsimp(found) if found.has(sp.RisingFactorial, sp.factorial) else found


def stated_plant(system: object) -> tuple[Linear, Symbols]:
    """(the ordinary plant without its input and output, the symbols that the user wrote)."""
    model = as_model(system)
    given, symbols = linear_of(model), symbols_of(model)
    plant = ordinary(given.changed(B=None, C=None, leads=())).plant
    return with_signs(replace(plant, assume=given.assume, coordinates=given.coordinates), symbols), symbols


def with_signs(plant: Linear, symbols: Symbols) -> Linear:
    """The plant, which also assumes the signs that the user's symbols have."""
    tests = {"is_positive": sp.Gt, "is_nonnegative": sp.Ge, "is_negative": sp.Lt, "is_nonpositive": sp.Le}
    known = (rule(x, 0) for x, own in symbols.items() for test, rule in tests.items() if getattr(own, test))
    return replace(plant, assume=(*plant.assume, *(x for x in known if not x.has(plant.time.clock))))
