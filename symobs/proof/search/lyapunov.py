"""Search for a Lyapunov function on a grid, round it, and hand it to the checker."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from symobs import progress
from symobs.algebra.balls import sign_of
from symobs.algebra.symbols import Matrix
from symobs.numerics.doubles import Floats, as_double
from symobs.numerics.products import transposed
from symobs.proof.extensions.signals.lyapunov import Decay, LyapunovGuess, decay_by, overshoot
from symobs.proof.extensions.signals.positivity import Doubt
from symobs.proof.extensions.signals.region import Domain, MissingRangeError
from symobs.proof.extensions.signals.tails import NoRangeError
from symobs.proof.search.grids import Grid, basis, followable, rounded_to, variables_of
from symobs.proof.search.inequalities import maximized, symmetric_units
from symobs.proof.search.scales import balancing
from symobs.systems.varying import Varying

# The degree and the harmonics of P, in turn:
_FORMS = ((0, 0), (1, 0), (1, 1), (1, 2), (2, 2), (2, 4), (4, 6), (6, 10))
_MOST_FUNCTIONS = 28
_MOST_UNKNOWNS = 600
_MOST_BISECTED = 200
_POINTS = 2000
_FEW_POINTS = 40
_ROUNDS = 12  # of adding the points at which P fails
_LEAST_MARGIN = 1e-6
_SPARE_RATE = 1.005  # the grid must reach a little more, so that the cells need not be tiny


class LyapunovSearch:
    """For the loop x+ = F x over a domain. M is for the states divided by `scale`.

    Raises:
        MissingRangeError: If a signal or a parameter has no range, and is not just an angle.
        NoRangeError: If a function of the clock has none.
    """

    def __init__(self, F: Varying, domain: Domain, scale: Sequence[sp.Expr] | None = None) -> None:
        self.F, self.domain, self.scale = F, domain, tuple(scale or [sp.S.One] * F.rows)
        plain, angles = (followable(x, domain) for x in variables_of(F.steps, domain))
        entries = F.count * F.rows * (F.rows + 1) // 2
        self._rows: list[Matrix] = []
        for degree, harmonics in _FORMS:
            row = basis(plain, angles, domain, degree, harmonics)
            if row not in self._rows:
                most = _MOST_UNKNOWNS * (1 if self._rows else 4)
                if len(row) > _MOST_FUNCTIONS or len(row) * entries > most:
                    break
                self._rows.append(row)
        self.doubts: list[dict[sp.Expr, float]] = []  # the points at which the checker has failed
        self._forms: dict[Matrix, _Form] = {}

    @cached_property
    def frozen_rate(self) -> float:
        """An estimate of the least rate of decay among the loops that are frozen at one point."""
        grid = Grid(self.F.steps, self.domain)
        return float(_frozen_rates(np.array(grid.values(grid.points(_POINTS))), self.F.discrete).min())

    def at(self, rate: sp.Expr) -> Decay | None:
        """The proof of that rate with the shortest P. For the rate 0, a positive one is chosen."""
        for form in self._each_form():
            aims = [rate]
            if not rate and self.frozen_rate > 0 and form.solution(0.0) is not None:
                aims[:0] = (_short(min(self.frozen_rate, 1e6) / share) for share in (2, 5, 15))
            if found := next(filter(None, map(form.proof, aims)), None):
                return found
        return None

    def fastest(self, limit: float | None = None, tolerance: float = 0.03) -> Decay | None:
        """The proof of about the fastest rate up to the limit; by default, up to the frozen rate."""
        best = self.at(sp.S.Zero)
        if best is None:
            return None
        limit = limit or max(min(self.frozen_rate, 1e6), 8 * float(best.rate) if self.frozen_rate <= 0 else 0)
        for form in self._each_form():
            if form.unknowns > _MOST_BISECTED and len(form.row) > 1:
                break
            low, high, found = float(best.rate), limit, []
            aim = low * (1 + tolerance)  # a form that cannot gain this much is not worth a bisection
            while aim < high and high - low > tolerance * high:
                if form.solution(aim) is None:
                    high = aim
                else:
                    low = aim
                    found.append(_short(aim))
                aim = (low + high) / 2
            best = next(filter(None, map(form.proof, found[:-4:-1])), best)
        return best

    def checked(self, P: Varying, rate: sp.Expr) -> Decay | None:
        """The proof of the rate by a P from elsewhere, if it is one."""
        with suppress(MissingRangeError, NoRangeError):
            if rate and isinstance(found := self.tried(P, rate), Decay):
                return found
        return None

    def tried(self, P: Varying, rate: sp.Expr) -> Decay | Doubt | None:
        """What the checker says of P; None if P is not shown to be positive definite."""
        for room in (1.02, 1.5):  # the grid may miss the extremes of P
            guess = with_bounds(P, self.domain, self.scale, room)
            if guess and not isinstance(overshoot(guess, self.domain, self.scale), Doubt):
                return decay_by(self.F, guess, rate, self.domain, self.scale)
        return None

    def _each_form(self) -> Iterator["_Form"]:
        for row in self._rows:
            if row not in self._forms:
                self._forms[row] = _Form(self, row)
            yield self._forms[row]


def with_bounds(
    P: Varying, domain: Domain, scale: Sequence[sp.Expr], room: float = 1.02
) -> LyapunovGuess | None:
    """P with guesses at its least and its largest eigenvalue; None if it is not positive definite."""
    grid, sizes = Grid(P.steps, domain), np.array(list(map(as_double, scale)))
    values = np.array(grid.values(grid.points(_POINTS))) * sizes * sizes[:, None]
    if not np.isfinite(values).all() or not (spectrum := np.linalg.eigvalsh(values)).min() > 0:
        return None
    room = room if P.formulas else 1.002
    floor, ceiling = spectrum.min() / room, spectrum.max() * room
    return LyapunovGuess(P, rounded_to(floor, floor / 1000), rounded_to(ceiling, ceiling / 1000))


def falling_form(F: Varying, domain: Domain) -> tuple[Matrix, Matrix] | None:
    """Guesses at a constant P whose form falls along every solution, and at an x where it is negative."""
    grid, units = Grid(F.steps, domain), symmetric_units(F.rows)
    steps = np.concatenate(grid.values(grid.points(_FEW_POINTS)))[:, None]
    G = (
        units - transposed(steps) @ units @ steps
        if F.discrete
        else -(units @ steps + transposed(steps) @ units)
    )
    bounds = (_constraint(1, sign * units[None], 0) for sign in (1, -1))
    x = maximized(np.eye(len(units) + 1)[-1], [_constraint(0, G / (np.abs(G).max() or 1), -1), *bounds])
    if x is None or x[-1] < _LEAST_MARGIN:
        return None
    P = np.tensordot(x[:-1], units, 1)
    rounded = np.vectorize(lambda entry: rounded_to(entry, x[-1] / 1000), otypes=[object])
    return Matrix(rounded(P)), Matrix(rounded(np.linalg.eigh(P)[1][:, 0]))


def _short(rate: float) -> sp.Rational:
    """A little below it, with three digits at most."""
    return with_its_double(rounded_to(rate * 0.995, rate / 100))


def with_its_double(rate: sp.Expr) -> sp.Expr:
    """The rate, or its nearest double if that is larger, so that a proof holds for both."""
    double = sp.Rational(as_double(rate))
    return double if sign_of(double - rate) == 1 else rate


def _frozen_rates(F: Floats, discrete: bool) -> Floats:
    """For each point, from the axes (step, point, row, column)."""
    with np.errstate(all="ignore"):
        whole = np.nan_to_num(
            F[0] if len(F) == 1 else np.array([np.linalg.multi_dot(x) for x in F[::-1].swapaxes(0, 1)])
        )
        values = np.linalg.eigvals(whole)
        rates: Floats = (
            -np.log(np.abs(values).max(axis=1) + 1e-3 ** len(F)) / len(F)
            if discrete
            else -values.real.max(axis=1)
        )
    return rates


@dataclass(frozen=True)
class _Samples:
    """At some points: F by step, the basis, and its derivative or its next value."""

    F: Floats
    now: Floats
    then: Floats


class _Form:
    """P_j = the sum over the basis of each function times a matrix, for each step j of the loop.

    It works in balanced states, with each function divided by its size. Coefficients have the axes (step,
    function, row, column).
    """

    def __init__(self, search: LyapunovSearch, row: Matrix) -> None:
        self._search, self.row, self._discrete = search, row, search.F.discrete
        self.unknowns = search.F.count * len(row) * search.F.rows * (search.F.rows + 1) // 2
        functions = search.F.constant(row)
        change = functions.ahead if self._discrete else functions.slope
        self._grid = Grid([*search.F.steps, row, change.matrix], search.domain)
        self._points = np.concatenate([self._grid.points(_POINTS), *map(self._grid.turned, search.doubts)])
        *steps, now, _ = self._grid.values(self._points)
        F = np.nan_to_num(np.array(steps))
        self._states = np.exp2(balancing(np.abs(F - self._discrete * np.eye(F.shape[-1])).mean(axis=(0, 1))))
        self._sizes = np.abs(now[:, 0]).max(axis=0)
        self._all = self._sampled(self._points)
        rates = _frozen_rates(F, self._discrete)
        self._pace = max(float(np.median(np.abs(rates))), 1e-4 * float(np.abs(self._all.F).mean()), 1e-100)
        # The points at which the solver sees G, and those at which it sees P.
        evenly = np.ones(len(rates))
        self._active = {*self._worst(evenly, 5 * len(row) + 2), int(rates.argmin())}
        self._framed = set(self._worst(evenly, 2 * len(row)))

    def _worst(self, faults: Floats, count: int) -> list[int]:
        """Points with large faults, each of which counts for less the nearer it is to an earlier one."""
        places = self._points / (np.ptp(self._points, axis=0) + 1e-300)
        chosen: list[int] = []
        distances = np.ones(len(places))
        while len(chosen) < count and (scores := faults * distances).max() > 0:
            chosen.append(int(scores.argmax()))
            distances = np.minimum(distances, np.abs(places - places[chosen[-1]]).sum(axis=1))
        return chosen

    def _sampled(self, points: Floats) -> _Samples:
        *F, now, then = self._grid.values(points)
        return _Samples(
            np.array(F) * self._states / self._states[:, None],
            now[:, 0] / self._sizes,
            then[:, 0] / self._sizes,
        )

    def _inequalities(self, X: Floats, rate: float, points: list[int] | slice) -> tuple[Floats, Floats]:
        """(P, G) with the axes (step, point, ...), for coefficients with any axes before the last two."""
        F = self._all.F[:, points].reshape(len(X), -1, *[1] * (X.ndim - 4), *X.shape[-2:])
        P, later = (
            np.moveaxis(np.tensordot(x[points], X, (1, 1)), 0, 1) for x in (self._all.now, self._all.then)
        )
        if self._discrete:
            return P, math.exp(-2 * rate) * P - transposed(F) @ np.roll(later, -1, axis=0) @ F
        half = P @ F
        return P, -(half + transposed(half) + later + 2 * rate * P)

    def _unit(self, rate: float) -> float:
        """The margin of G that counts as much as the least eigenvalue of P."""
        pace = max(rate, self._pace)
        return 0.1 * min(pace, 1) * math.exp(-2 * rate) if self._discrete else 0.1 * pace

    def _margins(self, X: Floats, rate: float) -> Floats:
        """Those of P and of G, at each point."""
        P, G = (np.linalg.eigvalsh(np.nan_to_num(x)) for x in self._inequalities(X, rate, slice(None)))
        margins: Floats = (
            np.array([P[..., 0], G[..., 0] / self._unit(rate)]) / np.maximum(P[..., -1], 1)
        ).min(axis=1)
        return margins

    def solution(self, rate: float) -> Floats | None:
        """Coefficients that reach the rate at every point of the grid, with about the least spread of P."""
        steps, _, n, _ = self._all.F.shape
        units = symmetric_units(n)
        count = steps * len(self.row) * len(units)
        each = np.eye(steps * len(self.row)).reshape(steps, len(self.row), -1, 1, 1, 1) * units
        each = each.reshape(steps, len(self.row), count, n, n)
        for _ in range(_ROUNDS):
            progress.report("Searching for a Lyapunov function")
            framed = np.array(sorted(self._framed))
            distinct = framed[np.unique(self._all.now[framed], axis=0, return_index=True)[1]].tolist()
            P = self._inequalities(each, rate, distinct)[0].reshape(-1, count, n, n)
            G = self._inequalities(each, rate * _SPARE_RATE, sorted(self._active))[1].reshape(-1, count, n, n)
            # The last unknown is the margin m: m I <= P <= I, and m I <= G in its unit.
            constraints = [
                _constraint(0, P, -1),
                _constraint(1, -P, 0),
                _constraint(0, G / self._unit(rate), -1),
            ]
            x = maximized(np.eye(count + 1)[-1], constraints)
            if x is None or x[-1] < _LEAST_MARGIN:
                return None
            X: Floats = np.tensordot(each, x[:-1], (2, 0))
            margins = self._margins(X, rate)
            if margins.min() > 0.2 * x[-1]:
                return X
            for points, faults in zip((self._framed, self._active), 0.5 * x[-1] - margins, strict=True):
                points.update(self._worst(faults, 2 + 2 * len(self.row)))
        return X if margins.min() > 0 else None

    def proof(self, rate: sp.Expr) -> Decay | None:
        """The checker hands each point at which P fails back to the grid."""
        search, aim = self._search, as_double(rate)
        for _ in range(4):
            if (X := self.solution(aim)) is None:
                return None
            P, X = self._rounded(X, aim)
            if not (rate or self._reach(X) > 0):
                return None
            if isinstance(found := search.tried(P, rate or _short(0.9 * self._reach(X))), Decay):
                return found
            if found is None or not (found.plain and found.point):
                return None
            search.doubts.append(found.point)
            self._active.add(len(self._points))
            self._framed.add(len(self._points))
            self._points = np.concatenate([self._points, self._grid.turned(found.point)])
            self._all = self._sampled(self._points)
        return None

    def _reach(self, X: Floats) -> float:
        """The fastest rate that these coefficients show on the grid."""
        P, G = self._inequalities(X, 0.0, slice(None))
        W = np.linalg.inv(np.linalg.cholesky(P))
        fall = float(np.linalg.eigvalsh(W @ G @ transposed(W)).min())
        return -math.log1p(-min(fall, 1 - 1e-6)) / 2 if self._discrete else fall / 2

    def _rounded(self, X: Floats, rate: float) -> tuple[Varying, Floats]:
        """(P with the fewest digits that keep half of its margin, its coefficients)."""
        least, diagonal = self._margins(X, rate).min(), np.sqrt(np.abs(X[:, :1].diagonal(axis1=2, axis2=3)))
        # From the balanced states and the divided functions to the user's, with P near 1.
        factors = 1 / self._sizes[:, None, None] / self._states / self._states[:, None]
        factors = factors / (X * factors)[0, 0].diagonal().max()
        for digits in range(1, 13):
            grains = diagonal[..., None] * diagonal[..., None, :] * factors * 10.0**-digits
            powers = np.floor(np.log10(np.minimum(grains, transposed(grains))))
            whole = np.rint((X * factors + transposed(X * factors)) / 2 / 10**powers)
            rounded = whole * 10**powers / factors
            if self._margins(rounded, rate).min() > least / 2:
                break
        exact = np.frompyfunc(lambda x, power: int(x) * sp.Integer(10) ** int(power), 2, 1)(whole, powers)
        by_entry = np.moveaxis(exact, 1, -1) * np.array(list(self.row), dtype=object)
        steps = (Matrix([[sp.Add(*terms) for terms in row] for row in step]) for step in by_entry)
        return Varying(steps, self._discrete), rounded


def _constraint(constant: float, terms: Floats, margin: float) -> Floats:
    """constant I, the terms of the unknowns, and margin I for the last one."""
    identity = np.broadcast_to(np.eye(terms.shape[-1]), (len(terms), 1, *terms.shape[2:]))
    return np.concatenate([constant * identity, terms, margin * identity], axis=1)
