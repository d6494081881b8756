"""The gain of `Design.sampled`: a continuous one, carried over to the plant with its input held."""

import math
from dataclasses import replace

import numpy as np
import sympy as sp

from symobs import limits
from symobs.algebra.balls import approximate, float_of, sign_of
from symobs.algebra.roots import ExactNumber
from symobs.algebra.symbols import t
from symobs.algebra.zeros import FUTURE
from symobs.analysis.arguments import whole_number
from symobs.analysis.floquet.floquet import floquet_of
from symobs.analysis.hold import Hold, discretize, hold_of
from symobs.design.lifts.lift import Lift
from symobs.design.lifts.reduced_order import ReducedOrder
from symobs.design.methods.method import PlantNote, Result
from symobs.design.pipeline import solve
from symobs.design.request import read_request
from symobs.design.sampled_formulas import at_samples, gain_by_series, held_by_series
from symobs.design.sampled_gain import corrected_gain, mean_gain
from symobs.design.solution import SAMPLED, Solution
from symobs.display import brief
from symobs.errors import DesignError, LimitError, ModelError
from symobs.numerics.doubles import Floats, as_double
from symobs.precision import MOST_BITS, bits_for, precision
from symobs.reading.matrices import as_scalar, exact
from symobs.reading.poles import Poles, real_and_imaginary
from symobs.systems.convert import system_of
from symobs.systems.internal_model import InternalModel
from symobs.systems.linear import Linear
from symobs.systems.loops import Goal, channel_of
from symobs.systems.model import Model, internal_model, linear_of
from symobs.systems.pair import Pair
from symobs.systems.reduction.finite_part import ordinary
from symobs.systems.resets import resets_over
from symobs.systems.time import ContinuousTime, steps_time
from symobs.systems.varying import Decimals, Varying

_DIGITS = 36  # of the plant and the gain, where no step shrinks a mode by much
_MOST_TURNS, _MOST_STEPS_OVER_TURNS = 20, 3000  # for samples that repeat only after several periods
_FAINT = 1e-6
_NEAR = 0.5  # the share of the gain by which a correction is still small


def sampled(solution: Solution, steps: object, dt: object, delay: object) -> Solution:
    """The discrete design that runs this one at so many samples a period, or at samples dt apart."""
    if (steps is None) == (dt is None):
        raise ModelError("Give either steps or dt, as in sampled(200) or sampled(dt=1e-4).")
    waits = whole_number(delay, "delay", 0, limits.DELAY) if solution.goal == "state_feedback" else 0
    if solution.plant.time.discrete:
        raise ModelError("sampled takes a continuous plant, and this one is discrete already.")
    if solution.parameters:
        raise ModelError(
            cause="sampled needs numbers",
            remedy=f"give {', '.join(solution.parameters)} a value with subs. To keep a measured signal, "
            "export the continuous design, or design for a DiscreteSystem with the signal in k",
        )
    if solution.descriptor and not solution.descriptor.finite:
        raise ModelError(
            cause="The unknown inputs are not held between samples, so no sampled observer is free of them",
            remedy="export the continuous observer, and integrate it with short steps",
        )
    model, width = internal_model(solution.system), None if dt is None else _as_width(dt)
    plant = ordinary(model.taken_from(solution.plant) if model else solution.plant).plant
    if solution.span[1].is_finite:
        found = _over_span(solution, plant, steps, width)
    else:
        loop = solution.task.loop(solution.inner.gain)
        if width is None or (period := _common_period(plant, loop, width)) is not None:
            if width is not None:
                steps, time = round(as_double(period / width)), replace(plant.time, period=period)
                plant, loop = (x.changed(time=time, resets=resets_over(x, period)) for x in (plant, loop))
            found = _over_period(solution, _Sampling(plant, loop, solution.inner.poles, steps))
        else:
            found = _without_period(solution, plant, width)
    notes = [
        PlantNote(note) for note in plant.notes if note not in (*solution.plant.notes, *found.plant.notes)
    ]
    if waits:
        notes.append(PlantNote(f"u[k + {waits}] is decided at step k, so K acts on a prediction of x."))
    return replace(found, inner=found.inner.introduced(*notes), delay=waits)


def _as_width(dt: object) -> sp.Expr:
    width = as_scalar(dt, "dt")
    if not width.is_number or width.has(sp.I) or sign_of(width) != 1:
        raise ModelError(f"dt is {brief(width)}; give a positive number, the time between samples.")
    return width


def _common_period(plant: Linear, loop: Linear, width: sp.Expr) -> sp.Expr | None:
    """Of the loop and the samples, if that is short. A double may be off in its last digits."""
    if not (plant.time.varies or loop.time.varies):
        return width
    if loop.period is None:
        return None
    ratio = loop.period / width
    for turns in range(1, _MOST_TURNS + 1):
        count = as_double(ratio * turns)
        if abs(count - round(count)) < 1e-14 * count and (turns == 1 or count <= _MOST_STEPS_OVER_TURNS):
            return loop.period * turns
    return None


def _with_model(held: Model, model: InternalModel | None, own: Linear | None, hold: Hold | None) -> Model:
    """The held plant, with the internal model behind it if there is one. `own` is that model, held."""
    if model is None or own is None:
        return held
    S, G, _, _ = (x.over(1) for x in own.state_space)
    discrete = InternalModel(S, G, Varying(model.picks.steps, discrete=True))
    system: Model = system_of(discrete.behind(linear_of(held)), _hold=hold, _internal=discrete)
    return system


def _held_servo(solution: Solution, held: Model, hold: Hold, digits: int) -> tuple[Model, Pair]:
    """(the system of the sampled design, the continuous pair that it stands for)."""
    model, own = internal_model(solution.system), None
    if model:
        time = ContinuousTime(hold.period / hold.steps)
        own = linear_of(Hold(Linear.plant(time, model.S, model.G), 1, "sampled").decimal_system(digits))
    return _with_model(held, model, own, hold), Pair.of(
        model.behind(hold.plant) if model else hold.plant, solution.goal
    )


def _reduced_lift(solution: Solution) -> ReducedOrder | None:
    return next((lift for lift in solution.lifts if isinstance(lift, ReducedOrder)), None)


def _over_period(solution: Solution, sampling: "_Sampling") -> Solution:
    goal, inner, hold = solution.goal, solution.inner, sampling.hold
    if lift := _reduced_lift(solution):  # z[k + 1] holds the gain of the next sample
        lift = ReducedOrder(linear_of(sampling.held), FUTURE, hold.samples(lift.R, "R"))
        result = sampling.result(
            lift.plant, goal, hold.samples(inner.gain, "L").ahead.doubles, inner.fixed_modes
        )
        return Solution(sampling.held, goal, result, lifts=(lift,))
    system, pair = _held_servo(solution, sampling.held, hold, sampling.digits)
    guess = _without_noise(mean_gain(pair, inner.gain, hold.steps))
    result = sampling.result(linear_of(system), goal, guess, inner.fixed_modes)
    return Solution(system, goal, replace(result, scale=inner.scale))


def _without_noise(guess: Floats) -> Floats:
    """The steps without their faint harmonics, so that exported code can write them as a short series."""
    spectrum = np.fft.rfft(guess, axis=0)
    spectrum[np.abs(spectrum) < _FAINT * np.abs(spectrum).max(axis=0)] = 0
    return np.fft.irfft(spectrum, len(guess), axis=0)


def _over_span(solution: Solution, plant: Linear, steps: object, width: sp.Expr | None) -> Solution:
    """There are no multipliers to keep, so the gain is the mean over each step."""
    (start, end), gain = solution.span, solution.inner.gain
    if width is not None:
        steps = int(as_double((end - start) / width) * (1 + 1e-14))
        if not steps:
            raise ModelError(f"dt is longer than the interval from {start} to {end}; shorten it.")
        end = min(end, start + steps * width, key=as_double)
    held = discretize(system_of(plant), steps, digits=_DIGITS // 2, interval=(start, end))  # type: ignore[arg-type]
    hold = hold_of(held)
    assert hold is not None
    span = sp.S.Zero, sp.Integer(hold.steps)
    system, pair = _held_servo(solution, held, hold, _DIGITS // 2)
    gain, lifts = gain.with_clock(start + t) if start else gain, tuple[Lift, ...]()
    if lift := _reduced_lift(solution):
        lifts = (ReducedOrder(linear_of(held), span, hold.samples(lift.R.with_clock(start + t), "R")),)
        values = hold.samples(gain, "L").doubles
        values = np.concatenate([values[1:], values[-1:]])
    else:
        values = mean_gain(pair, gain, hold.steps, repeats=False)
    notes = (PlantNote(hold.remark), "The gain is the mean of the continuous one over each step.")
    result = Result(
        SAMPLED, Decimals(values, True, computed=True), (), exact=False, notes=notes, decay=sp.S.Zero
    )
    return Solution(system, solution.goal, result, span, lifts=lifts)


def _without_period(solution: Solution, plant: Linear, width: sp.Expr) -> Solution:
    if solution.span != FUTURE:
        raise ModelError("sampled counts from t = 0; design for all times, or on an interval= with an end.")
    held, model, gain = held_by_series(plant, width), internal_model(solution.system), solution.inner.gain
    own = model and held_by_series(Linear.plant(ContinuousTime(), model.S, model.G), width)
    first_step = Hold(plant.changed(time=replace(plant.time, period=width), resets=()), 1, "sampled")
    system, lifts = (
        _with_model(system_of(held, _first_step=first_step), model, own or None, None),
        tuple[Lift, ...](),
    )
    if lift := _reduced_lift(solution):
        lifts, gain = (ReducedOrder(held, FUTURE, at_samples(lift.R, width)),), at_samples(gain, width).ahead
    else:
        gain = gain_by_series(solution.task, gain, width)
    note = PlantNote(f"The sampling time is {as_double(width)!r}, and step 0 is at t = 0.")
    result = Result(SAMPLED, gain, (), exact=False, notes=(note,), decay=sp.S.Zero)
    return Solution(system, solution.goal, result, lifts=lifts)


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
        self.digits = repeats * _DIGITS + int(np.ptp(self._growths) + 3 * max(map(abs, self._growths)))
        if self.digits > limits.DIGITS:
            raise LimitError(
                f"One step shrinks a mode by more than the limit of {limits.DIGITS} digits; take more."
            )
        self.held = self.hold.decimal_system(self.digits)

    def _placed(self, plant: Linear, goal: Goal, guess: Floats) -> Varying:
        """The gain near the guess that keeps the poles, or else any."""
        targets = tuple(map(exact, self._multipliers(self._poles, plant.period)))
        bits = bits_for(self.digits + 80 + np.ptp(self._growths) * plant.period * max(1, plant.states - 1))
        if bits > MOST_BITS:
            raise LimitError(
                f"The multipliers lie too far apart for the limit of {limits.WORKING_DIGITS} working digits; "
                "ask for poles that are nearer to one another."
            )
        with precision(bits):
            found = corrected_gain(Pair.of(plant, goal), guess, targets, self.digits)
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
