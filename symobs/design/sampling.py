"""The gain of `Design.sampled`: a continuous one, carried over to the plant with its input held."""

import math
from dataclasses import replace

import numpy as np
import sympy as sp

from symobs import limits
from symobs.algebra.balls import approximate, float_of
from symobs.algebra.roots import ExactNumber
from symobs.algebra.zeros import FUTURE, Span
from symobs.analysis.floquet.floquet import floquet_of
from symobs.analysis.hold import Hold, hold_of
from symobs.design.lifts.reduced_order import ReducedOrder
from symobs.design.methods.method import PlantNote, Result
from symobs.design.pipeline import solve
from symobs.design.request import read_request
from symobs.design.sampled_gain import corrected_gain, mean_gain
from symobs.design.solution import SAMPLED, Solution
from symobs.errors import DesignError, LimitError, ModelError
from symobs.numerics.doubles import Floats, as_double
from symobs.precision import MOST_BITS, bits_for, precision
from symobs.reading.matrices import exact
from symobs.reading.poles import Poles, real_and_imaginary
from symobs.systems.convert import linear_of, system_of
from symobs.systems.linear import Linear
from symobs.systems.loops import Goal, channel_of
from symobs.systems.pair import Pair
from symobs.systems.reduction.finite_part import ordinary
from symobs.systems.time import steps_time
from symobs.systems.varying import Varying

_DIGITS = 36  # of the plant and the gain, where no step shrinks a mode by much
_NEAR = 0.5  # the share of the gain by which a correction is still small


def sampled(solution: Solution, steps: object) -> Solution:
    """The discrete design that runs this one at so many samples a period."""
    if solution.parameters:
        raise ModelError(f"sampled needs numbers; give {', '.join(solution.parameters)} a value with subs.")
    if solution.span != FUTURE:
        raise _not_periodic(solution.span, solution.inner.method)
    if solution.descriptor and not solution.descriptor.finite:
        raise ModelError(
            cause="The unknown inputs are not held between samples, so no sampled observer is free of them",
            remedy="export the continuous observer, and integrate it with short steps",
        )
    plant, goal, inner = ordinary(solution.plant).plant, solution.goal, solution.inner
    sampling = _Sampling(plant, solution.task.loop(inner.gain), inner.poles, steps)
    held, lifts = sampling.held, [lift for lift in solution.lifts if isinstance(lift, ReducedOrder)]
    if lifts:  # z[k + 1] holds the gain of the next sample
        R, gain = sampling.hold.samples(lifts[0].R, "R"), sampling.hold.samples(inner.gain, "L")
        lifts = [ReducedOrder(linear_of(held), FUTURE, R)]
        result = sampling.result(lifts[0].plant, goal, gain.ahead.doubles, inner.fixed_modes)
    else:
        guess = mean_gain(Pair.of(sampling.hold.plant, goal), inner.gain, sampling.hold.steps)
        result = replace(sampling.result(linear_of(held), goal, guess, inner.fixed_modes), scale=inner.scale)
    result = result.introduced(
        *(PlantNote(note) for note in plant.notes if note not in (*solution.plant.notes, *held.notes))
    )
    return Solution(held, goal, result, lifts=tuple(lifts))


class _Sampling:
    """A continuous plant, held, with the multipliers that its loop is to keep."""

    def __init__(self, plant: Linear, loop: Linear, poles: Poles, steps: object) -> None:
        self.hold = Hold(plant, steps, "sampled")
        if loop.period is None:
            raise ModelError("sampled needs a periodic gain, and this one does not repeat.")
        if (turns := round(as_double(loop.period / self.hold.period))) > 1:
            longer = plant.changed(time=loop.time, resets=loop.resets)
            self.hold = Hold(longer, self.hold.steps * turns, "sampled")
        if len(poles) < loop.states:
            poles = tuple(float_of(exponent, _DIGITS) for exponent in floquet_of(loop, _DIGITS).exponents)
        self._poles = tuple(map(exact, poles))
        # The decimal orders of magnitude by which each mode grows in a step.
        rates = [approximate(pole).real for pole in self._poles if not pole.is_infinite] or [0]
        self._growths = [rate * self.hold.width / math.log(10) for rate in rates]
        repeats = max(map(self._poles.count, self._poles))  # an m-fold pole keeps 1/m of the digits
        self._digits = repeats * _DIGITS + int(np.ptp(self._growths) + 3 * max(map(abs, self._growths)))
        if self._digits > limits.DIGITS:
            raise LimitError(
                f"One step shrinks a mode by more than the limit of {limits.DIGITS} digits; take more."
            )
        self.held = self.hold.decimal_system(self._digits)

    def _placed(self, plant: Linear, goal: Goal, guess: Floats) -> Varying:
        """The gain near the guess that keeps the poles, or else any."""
        targets = tuple(map(exact, self._multipliers(self._poles, plant.period)))
        bits = bits_for(self._digits + 80 + np.ptp(self._growths) * plant.period * max(1, plant.states - 1))
        if bits > MOST_BITS:
            raise LimitError(
                f"The multipliers lie too far apart for the limit of {limits.WORKING_DIGITS} working digits; "
                "ask for poles that are nearer to one another."
            )
        with precision(bits):
            found = corrected_gain(Pair.of(plant, goal), guess, targets, self._digits)
        gains = [found] if found else []
        if not gains or _distance(gains[0], guess) > _NEAR:
            try:
                gains.append(solve(read_request(system_of(plant), goal, targets, "auto", {})).gain)
            except DesignError as error:
                if not gains:
                    raise DesignError(
                        f"At {self.hold.steps} steps no gain keeps the poles; take more. {error}"
                    ) from None
        return min(gains, key=lambda gain: _distance(gain, guess))

    def _multipliers(self, poles: Poles, steps: int) -> Poles:
        return tuple(_multiplier(exact(pole), self.hold.time(steps)) for pole in poles)

    def result(self, plant: Linear, goal: Goal, guess: Floats, fixed: Poles) -> Result:
        """For the held plant, or the pair of its reduced observer."""
        is_steady = np.abs(guess - guess[0]).max() <= 1e-12 * np.abs(guess).max()
        if is_steady and plant.A.is_constant and channel_of(plant, goal).is_constant:
            gain = self._placed(plant.changed(time=steps_time(1)), goal, guess[:1]).over(plant.period)
        else:
            gain = self._placed(plant, goal, guess)
        distance = _distance(gain, guess)
        notes = [
            PlantNote(self.hold.remark),
            f"The gain differs from the continuous one's mean over each step by {distance:.1e} of its size, "
            "which keeps the multipliers.",
        ]
        if distance > _NEAR:
            notes.append("That is another design, which may behave worse between samples; take more steps.")
        return Result(
            method=SAMPLED,
            gain=gain,
            poles=self._multipliers(self._poles, plant.period),
            exact=False,
            notes=tuple(notes),
            fixed_modes=self._multipliers(fixed, plant.period),
        )


def _not_periodic(span: Span, method: str) -> ModelError:
    """Why a design for an interval is not sampled, and what serves in its place."""
    start, end = span
    if not end.is_finite:
        return ModelError(
            f"sampled needs a design for all times, and this one starts at {start}. Hold the plant with "
            f"discretize(system, steps, interval=({start}, end)), and design for that on interval=(0, steps)."
        )
    calls = {
        "lqr": "lqr(held, Q, R, interval=(0, steps))",
        "kalman": "kalman(held, Q*h, R/h, interval=(0, steps)), where h is the sampling time",
    }
    call = calls.get(method, "give it method='riccati', interval=(0, steps) and decay=, a rate per step")
    return ModelError(
        "sampled keeps the multipliers of a period, and a design for an interval has none. Take "
        f"held = discretize(system, steps, interval=({start}, {end})), and design for that: {call}."
    )


def timed_law(law: Linear, system: object, span: Span) -> Linear:
    """The law with its sampling time and its interval among its remarks, if it has them."""
    remarks = list(law.notes)
    if hold := hold_of(system):
        remarks.append(hold.remark)
    if span[1].is_finite:
        remarks.append(f"It is designed only for {law.time.clock.name} from {span[0]} to {span[1]}.")
    return replace(law, notes=tuple(remarks))


def _multiplier(pole: sp.Expr, period: sp.Expr) -> sp.Expr:
    if pole.is_infinite:  # of a singular reset
        return sp.S.Zero
    # Such a formula would tell the reader nothing.
    if pole.has(ExactNumber) or any(x.q > 10**12 for x in pole.atoms(sp.Rational)):
        real, imaginary = sp.exp(pole * period).evalf(_DIGITS + 4).as_real_imag()
        return real if abs(imaginary) < 1e-30 * abs(real) else real + sp.I * imaginary
    rate, frequency = real_and_imaginary(pole)
    size, angle = sp.exp(sp.expand(rate * period)), sp.expand(frequency * period)
    return size * sp.cos(angle) + sp.I * size * sp.sin(angle)


def _distance(gain: Varying, guess: Floats) -> float:
    return float(np.linalg.norm(gain.doubles - guess) / (np.linalg.norm(guess) or 1))
