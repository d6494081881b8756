"""One short formula in signals and parameters, proved to give a rate of decay throughout their ranges.

It is fitted to the Riccati gains of the frozen plants, moved until a Lyapunov function exists on a grid, and
rounded. Only what the checker then proves is returned.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from math import lcm

import numpy as np
import sympy as sp

from symobs.algebra.symbols import Matrix
from symobs.algebra.zeros import FUTURE
from symobs.design.methods.accuracy import gain_steps
from symobs.design.methods.method import Coverage, Result, Task
from symobs.design.methods.scheduled.frozen_points import Weights, fit_to, freezings, frozen_points
from symobs.design.methods.scheduled.gain_fit import GainFit
from symobs.design.methods.scheduled.joint_search import JointSearch
from symobs.display import brief
from symobs.errors import DesignError, ModelError
from symobs.numerics.decimals import to_digits
from symobs.numerics.doubles import Floats, as_double
from symobs.numerics.fourier import combination
from symobs.numerics.products import transposed
from symobs.proof.by_lyapunov import established
from symobs.proof.claim import Claim
from symobs.proof.extensions.signals.lyapunov import Decay
from symobs.proof.extensions.signals.region import Domain, quantities
from symobs.proof.extensions.signals.tails import NoRangeError
from symobs.proof.ranges import ranges_text
from symobs.proof.search.grids import basis, followable, rounded_to, variables_of
from symobs.proof.search.lyapunov import LyapunovSearch
from symobs.systems.loops import GAIN_NAME, loop_matrix
from symobs.systems.varying import Varying

_GAIN_FORMS = ((0, 0), (1, 0), (0, 1), (1, 1), (2, 1), (1, 2), (2, 2), (3, 3))  # (degree, harmonics)
_LYAPUNOV_FORMS = ((0, 0), (0, 1), (1, 1), (1, 2), (2, 2), (2, 4))
_MOST_UNKNOWNS = 400  # in the gain, and in P
_AIM = 1.3  # the frozen gains are this much faster than asked, as signals that move cost some of the rate
_CLOSE_FIT = 0.05  # the share by which a fit may raise the frozen costs
_CLOSE_FOR_A_RATE = 0.5  # the same, where no cost was asked for
_TAME = 2.5  # times the transient of the Riccati gain
_TAME_PEAK = 10  # times its peak
_MOST_COST = 3  # times the share that a fit may add, for a gain that was moved and rounded
_ROUNDING_COSTS = (0.3, 0.1, 0.03, 0.01, 2e-3, 1e-4, 1e-6)  # shares of what a fit may cost
_SLOWER = (3, 30, 0, 0, 0)  # a refusal divides the rate by these until one is reached, and then bisects
_WORK, _LITTLE_WORK = 1.5e9, 1e8  # see JointSearch.work


def scheduled(
    task: Task,
    *,
    over: Domain | None = None,
    unknown: tuple[sp.Expr, ...] = (),
    Q: Varying | None = None,
    R: Varying | None = None,
    tol: float = _CLOSE_FIT,
) -> Result:
    """The gain for `task.decay`, or for the weights. It holds nothing that is `unknown`."""
    if over is None:
        raise ModelError("A scheduled gain needs the ranges of its signals and parameters; give over=.")
    if (Q is None or R is None) and task.decay is None:
        raise ModelError("An optimal gain needs both weights; give Q for the states, and R.")
    if task.span != FUTURE:
        raise ModelError("over asks for decay at all times, and this plant ends; design it without over=.")
    if task.resets:
        raise DesignError(
            cause="A proof over ranges takes no resets, as its Lyapunov function is smooth",
            remedy="design for one value, and certify that gain with over=",
        )
    _require_provable(task, over)
    with np.errstate(all="ignore"):
        search = _RangeSearch(task, over, unknown, (Q, R) if Q and R else None, tol)
        if (found := search.tamest(_WORK)) is None:
            raise search.refusal()
    proof, figures = found.proof, {"transient": found.transient}
    assert proof is not None
    proven = f"It is proven to decay at the rate {float(proof.rate):g} for all {ranges_text(over.ranges)}."
    note = f"With those fixed, its transient is an estimated {found.transient:.2f} times the Riccati gain's"
    if search.weights:
        figures["excess"] = found.cost - 1
        note += f", and its cost at up to {found.cost:.3g} times"
    name = "scheduled" if not search.weights else "kalman" if task.goal == "observer" else "lqr"
    return Result(
        name,
        found.gain,
        (),
        gain_steps(found.gain),
        exact=False,
        notes=(proven, f"{note}."),
        figures=figures,
        over=Coverage(over.ranges, proof.guess.P, proof.rate, (Q, R) if Q and R else None),
    )


def _require_provable(task: Task, domain: Domain) -> None:
    """Refuse, before any search, a plant that is not finite throughout the ranges."""
    premises = Claim(task.plant, GAIN_NAME[task.goal], task.zero_gain()).premises(task.plant, FUTURE)
    try:
        doubts = established(premises, domain).doubts
        variables_of(task.matrices, domain)
    except NoRangeError:
        doubts = ("it holds a function of time that is not shown to have bounds",)
    if doubts:
        raise DesignError(
            cause=f"Nothing can be proved of this plant, as {doubts[0]}", remedy="narrow the ranges"
        )


@dataclass(frozen=True)
class _Trial:
    """A gain with its largest transient, cost and peak at the frozen points, each over the Riccati gain's."""

    gain: Varying
    transient: float
    cost: float
    peak: float
    proof: Decay | None = None


def _shortest_near(costs: list[float], close: float) -> int:
    """The place of the first cost that is close, or not much above the least."""
    return next(place for place, cost in enumerate(costs) if cost <= max(close, 1.3 * min(costs)))


class _RangeSearch:
    def __init__(
        self, task: Task, domain: Domain, unknown: tuple[sp.Expr, ...], weights: Weights | None, tol: float
    ) -> None:
        self.task, self.domain, self.unknown, self.weights, self.tol = task, domain, unknown, weights, tol
        plain, angles = variables_of([*task.matrices, *(y for x in weights or () for y in x.steps)], domain)
        # A wave that follows a jump is far off just beside it, where no point of a grid lies.
        jumps = task.formulas.atoms(sp.sign, sp.Heaviside, sp.Piecewise, sp.floor, sp.ceiling, sp.Mod)
        self._variables = plain, [] if any(domain.clock in quantities(x) for x in jumps) else angles
        aim = 0.0 if weights else _AIM * as_double(task.decay)
        self._points = frozen_points(task, weights, freezings(task, weights or (), domain), aim)

    def tamest(self, work: float) -> _Trial | None:
        """The first gain that is tame and proved; or else the tamest that is proved."""
        waiting = []
        for trial in self._trials(work) if self._points else ():
            if self._fault(trial) > 1:
                waiting.append(trial)
            elif found := self._proved(trial):
                return found
        return next(filter(None, map(self._proved, sorted(waiting, key=self._fault)[:2])), None)

    def _fault(self, trial: _Trial) -> float:
        return max(
            trial.transient / _TAME,
            trial.peak / _TAME_PEAK,
            (trial.cost - 1) / (_MOST_COST * self.tol) if self.weights else 0,
        )

    def _proved(self, trial: _Trial) -> _Trial | None:
        task = self.task
        search = LyapunovSearch(loop_matrix(task.A, task.channel, trial.gain, task.goal), self.domain)
        proof = search.at(task.decay or sp.S.Zero)
        return replace(trial, proof=proof) if proof else None

    def _rows(
        self, variables: list[list[sp.Expr]], forms: tuple[tuple[int, int], ...], size: int
    ) -> list[Varying]:
        """The functions of each form, for matrices of `size` unknowns. Each step of a cycle has its own."""
        count = lcm(self.task.A.count, self.task.channel.count)
        rows = dict.fromkeys(basis(variables[0], variables[1], self.domain, *form) for form in forms)
        return [
            Varying(
                (Matrix([[x * int(i == j) for i in range(count) for x in row]]) for j in range(count)),
                self.task.is_discrete,
            )
            for row in rows
            if len(row) == 1 or len(row) * count * size <= _MOST_UNKNOWNS
        ]

    def _fits(self) -> list[tuple[Varying, GainFit]]:
        """The shortest that is close to the Riccati gains, or nearly as close as any; and a closer one.

        For a rate the first has at most the degree 1, as it need only be tame.
        """
        known = [[x for x in kind if not x.has(*self.unknown)] for kind in self._variables]
        size = self.task.states * self.task.channel_count
        close = self.tol if self.weights else _CLOSE_FOR_A_RATE
        fits, costs = [], []
        for row in self._rows(known, _GAIN_FORMS, size):
            fits.append((row, fit := fit_to(self._points, row)))
            costs.append(max(point.against(row, fit.best)[1] for point in self._points) - 1)
            if min(costs[:-1], default=np.inf) <= close:
                break
        first = closest = _shortest_near(costs, close)
        if not self.weights or min(costs) == np.inf:
            short = fits[: len(self._rows(known, _GAIN_FORMS[:4], size))]
            first = _shortest_near([fit.cost(fit.best) for _, fit in short], self.tol)
        return [fits[first], *fits[max(closest, first + 1) :][:1]]

    def _trials(self, most_work: float) -> Iterator[_Trial]:
        """Gains that have a Lyapunov function on the grid, those with a short one first.

        Once there is one, little more work is spent on others.
        """
        task, fits, work = self.task, self._fits(), 0.0
        rate = as_double(task.decay) if task.decay else min(x.reference.loop.rate for x in self._points) / 20
        variables = [followable(kind, self.domain) for kind in self._variables]
        forms = self._rows(variables, _LYAPUNOV_FORMS, task.states * (task.states + 1) // 2)
        for form, (row, fit) in [*product(forms[:1], fits), *product(forms[1:], fits[-1:])]:
            search = JointSearch(task, self.domain, row, form, fit)
            if (found := search.nearest(fit.best, rate)) is not None:
                room, is_quick = self.tol + fit.cost(found), search.work < _LITTLE_WORK / 10
                shorter = (fit.rounded(found, share * room) for share in _ROUNDING_COSTS)
                trials = (self._trial(row, x) for x in shorter if search.shows(x, rate, afresh=is_quick))
                whole = self._trial(row, to_digits(found, 6))
                yield next((x for x in trials if self._fault(x) <= max(1, 1.1 * self._fault(whole))), whole)
                most_work = min(most_work, work + search.work + _LITTLE_WORK)
            if (work := work + search.work) > most_work:
                return

    def _trial(self, row: Varying, coefficients: Floats) -> _Trial:
        table = coefficients if self.task.goal == "observer" else transposed(coefficients)
        transient, cost, peak = np.max([point.against(row, coefficients) for point in self._points], axis=0)
        usual = max(max(x.reference.scaled_peak, x.shift) for x in self._points)
        gain = row.each(lambda functions: combination(table, list(functions)))
        return _Trial(gain, float(transient), float(cost), peak / usual if usual else 0.0)

    def refusal(self) -> DesignError:
        """It names the fastest rate for which the same search succeeds."""
        task, ranges = self.task, ranges_text(self.domain.ranges)
        remedy = "narrow the ranges, or bound the rate of a signal that may jump"
        remedy += ", or let the gain use more of what is unknown" if self.unknown else ""
        low, high = 0.0, as_double(task.decay) if task.decay else 0.0
        for factor in _SLOWER if task.decay else ():
            if not (factor or low):
                break
            aim = (low * high) ** 0.5 if low else high / factor
            slower = replace(task, decay=rounded_to(aim, aim / 10))
            is_reached = _RangeSearch(slower, self.domain, self.unknown, None, self.tol).tamest(_LITTLE_WORK)
            low, high = (as_double(slower.decay), high) if is_reached else (low, as_double(slower.decay))
        if low:
            return DesignError(
                cause=f"No gain was found with the rate {brief(task.decay)} for all {ranges}",
                remedy=f"ask for decay={low:g}, which can be reached, or {remedy}",
            )
        least = "is stable" if self.weights else f"has even the rate {high:g}"
        return DesignError(cause=f"No gain was found whose loop {least} for all {ranges}", remedy=remedy)
