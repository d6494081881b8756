"""`simulate` and `estimate`."""

import os
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real

import numpy as np

from symobs.design.adaptive_observer import AdaptiveObserver
from symobs.design.controllers import Controller
from symobs.design.design import Design
from symobs.errors import ModelError, warn
from symobs.numerics.doubles import Floats
from symobs.precision import entry_point
from symobs.simulation.adaptation import Adaptation
from symobs.simulation.blocks import Block, Equations, Loop, Skipping
from symobs.simulation.descriptor_plants import Reduced, consistent_state, direct_part, reduced_loop
from symobs.simulation.logs import read_log
from symobs.simulation.plants import is_system, linear_plant, other_plant, with_regressor
from symobs.simulation.recording import Recording
from symobs.simulation.response import Response
from symobs.simulation.runner import Aim, Course, Runner
from symobs.simulation.setting import Setting
from symobs.simulation.signals import Derived, Samples, Signal, applied, as_samples, as_vector, at_full_width
from symobs.simulation.timeline import Timeline
from symobs.systems.convert import as_model, linear_of
from symobs.systems.discrete import step_widths
from symobs.systems.linear import Linear
from symobs.systems.model import Model

_MISSING = "Missing samples of the outputs: {}. "


@entry_point
def simulate(
    design: object,
    time: object,
    inputs: object = None,
    x0: object = None,
    *,
    estimate0: object = None,
    plant: object = None,
    signals: Mapping[str, object] | None = None,
    theta: object = None,
    unknown_inputs: object = None,
    noise: object = None,
    seed: int = 0,
    interpolation: str = "spline",
) -> Response:
    """Run a plant alone, or with its observer, its state feedback or its controller, in doubles.

    Args:
        design: A system, a `Design`, a `Controller` or an `AdaptiveObserver`, without parameters.
        time: Increasing times. In discrete time, consecutive steps or their number.
        inputs: u, or under feedback what is added to it: numbers, formulas, a function of time, a list of
            functions, or samples of the shape (inputs, N). 0 by default.
        x0: The first state. 0 by default.
        estimate0: The first estimate. 0 by default. A reduced observer takes from it what y does not give.
        plant: The plant to run, if it differs from the design's model: a system, a function f(t, x, u),
            formulas in x1, x2, ... and u1, ..., or a pair (f, h) with the output y = h(t, x, u).
        signals: For each measured signal, such as w(t), its values like `inputs`: {"w": "1 + sin(t)/2"}.
            Its derivatives or shifts follow from it, unless they are given too, as "dw" or "h_prev1".
        theta: The true parameters of a plant with F, alone or with an adaptive observer, as
            a signal like `inputs`.
        unknown_inputs: The unmeasured signals of an observer that was designed for some, like `inputs`.
        noise: The standard deviation of what is added to each measurement at each time.
        seed: Of the noise.
        interpolation: Between samples of `inputs`: "spline", "linear" or "hold".

    Returns:
        A `Response` at the times.

    Raises:
        ModelError: If an argument does not fit the design.
        DesignError: If the state or a signal becomes infinite.
        LimitError: If the run takes too many steps.

    Example:
        >>> design = so.observer(so.System("[0 1; -1 0]", C="[1 0]"), [-2, -3])
        >>> run = so.simulate(design, np.linspace(0, 10, 11), x0=[1, 0])
        >>> bool(np.abs(run.errors[:, -1]).max() < 1e-7)
        True
    """
    setting = Setting(design, time, signals, as_model(plant) if is_system(plant) else None)
    u, timeline = setting.inputs(inputs, interpolation), setting.timeline
    meaningless = {
        "plant": plant is not None and setting.design is None,
        "theta": theta is not None and not setting.has_theta,
        "estimate0": estimate0 is not None and not setting.observer,
    }
    if name := next(filter(meaningless.get, meaningless), None):
        raise ModelError(
            f"{name} has no meaning for this {'design' if setting.design else 'plant'}; leave it out."
        )

    def build(system: Model, timeline: Timeline) -> Block:
        if setting.has_theta:
            return with_regressor(system, timeline)
        return linear_plant(linear_of(system), setting.unknown_columns, timeline, {})

    if plant is None:
        block = build(setting.system, timeline)
    else:
        block = other_plant(plant, setting.system, x0, timeline, build, bool(setting.observer))
    w = _further_input(setting, block.sizes["w"], theta, unknown_inputs)
    added = _noise(noise, seed, setting.model.sizes["x" if setting.reads_state else "y"], timeline.times)
    if setting.is_loop:
        source = linear_of(as_model(plant)) if is_system(plant) else setting.model
        response = _controlled(setting, block, source, {"v": u, "w": w, "noise": added}, x0, estimate0)
    else:
        course = _started(Runner(block, {"u": u, "w": w}, timeline), block.states, x0, None)
        y = course.measured(added)
        response = Response(
            timeline.times, course.read("x")[0], inputs=u(timeline.times), outputs=y(timeline.times)
        )
        if isinstance(design, AdaptiveObserver):
            adaptation = Adaptation(design, timeline, u, y)
            grid = timeline.times if len(added.breaks) else adaptation.fine_grid()
            found = adaptation.response(grid, estimate0, y.breaks)
            response = replace(
                found, states=response.states, inputs=response.inputs, outputs=response.outputs
            )
        elif setting.observer and plant is None and not block.sizes["w"]:
            response = _with_errors(setting, response, added, estimate0)
        elif setting.observer:
            runner = Runner(Equations(setting.law, timeline), {"u": u, "y": y}, timeline)
            response = replace(
                response, estimates=_estimates(setting, runner, estimate0, course.solution.knots)
            )
    if free := ", ".join(f"x_{j + 1}" for j in getattr(block, "free", ())):
        timeline.note(f"The equations leave {free} free; unknown_inputs gives that signal, or else it is 0.")
    return setting.completed(response)


def _further_input(setting: Setting, count: int, theta: object, unknown: object) -> Signal:
    """w, which the observer does not know. theta may change with time too."""
    if unknown is not None and (setting.has_theta or not count):
        raise ModelError("unknown_inputs is given, but the plant has none; leave it out.")
    if not setting.has_theta:
        return setting.signal(unknown, "unknown_inputs", count, "spline")
    if theta is not None and not count:
        raise ModelError("theta is given, but the system has no F; add it, or leave theta out.")
    listed = theta if isinstance(theta, list | tuple) else ()
    if 0 < len(listed) != len(setting.timeline.times) and all(isinstance(entry, Real) for entry in listed):
        theta = as_vector(listed, "theta", [count])
    return setting.signal(theta, "theta", count, "linear")


def _noise(deviation: object, seed: object, channels: int, times: Floats) -> Signal:
    sizes = as_vector(deviation, "noise", [channels, 1])
    if np.any(sizes < 0) or not isinstance(seed, int | np.integer) or seed < 0:
        raise ModelError("noise is a standard deviation and seed a whole number; give neither below 0.")
    if not sizes.any():
        return Signal(channels)
    samples = sizes[:, None] * np.random.default_rng(seed).standard_normal((channels, len(times)))
    return Samples("the noise", times, samples, "linear")


def _started(runner: Runner, count: int, x0: object, aim: Aim | None) -> Course:
    """The run of a plant from x0. Its `count` states may be followed by an observer's."""
    block = runner.block
    if block.kept is None:
        state = np.append(as_vector(x0, "x0", [count]), np.zeros(block.states - count))
        return runner.run(runner.aimed(state, count, aim))
    course = runner.run(consistent_state(runner, block.kept, x0, aim))
    if isinstance(block, Reduced):
        block.require_spare_equations(course)
    return course


def _controlled(
    setting: Setting,
    plant: Block,
    source: Linear,
    inputs: Mapping[str, Signal],
    x0: object,
    estimate0: object,
) -> Response:
    timeline, law = setting.timeline, setting.law
    if setting.reads_state and plant.sizes["x"] != setting.model.states:
        raise ModelError(
            f"plant has {plant.sizes['x']} states, but the feedback reads {setting.model.states}; join it "
            "with an observer, by controller."
        )
    if isinstance(plant, Reduced) and plant.needs_rates:
        loop: Block = reduced_loop(source, law, timeline, noisy=len(inputs["noise"].breaks) > 0)
    else:
        loop = Loop(plant, Equations(law, timeline))
    aim = setting.aim(setting.first_estimate(estimate0)) if setting.observer else None
    course = _started(Runner(loop, inputs, timeline), plant.states, x0, aim)
    x, u, y, *xhat = course.read("x", "u", "y", *(["xhat"] if aim else []))
    return Response(timeline.times, x, setting.widened(*xhat) if xhat else None, inputs=u, outputs=y)


def _with_errors(setting: Setting, alone: Response, noise: Signal, estimate0: object) -> Response:
    """The error obeys the observer's equations with -noise for y. So it keeps its digits beside a large x."""
    assert alone.states is not None
    y = Derived(lambda at: -noise(at), noise.breaks)
    runner = Runner(Equations(setting.law, setting.timeline), {"y": y}, setting.timeline)
    errors = _estimates(setting, runner, alone.states[:, 0] - setting.first_estimate(estimate0), None)
    return replace(alone, estimates=alone.states - errors, errors=errors)


def _estimates(setting: Setting, observer: Runner, estimate0: object, grid: Floats | None) -> Floats:
    first, own = setting.first_estimate(estimate0), setting.law.states
    state = np.append(
        np.zeros(own), first[: observer.block.states - own]
    )  # any further states are a prediction
    return setting.widened(*observer.run(observer.aimed(state, 0, setting.aim(first)), grid).read("xhat"))


@entry_point
def estimate(
    design: Design | AdaptiveObserver,
    time: object,
    inputs: object = None,
    outputs: object = None,
    *,
    signals: Mapping[str, object] | None = None,
    columns: Mapping[str, object] | None = None,
    time_unit: str | None = None,
    estimate0: object = None,
    interpolation: str = "spline",
) -> Response:
    """Run an observer on recorded samples of u and y, in doubles. Between samples, y follows a smooth curve.

    Args:
        design: An observer's `Design`, or an `AdaptiveObserver`, without parameters.
        time: The increasing times of the samples, which need not be evenly spaced. Or the path of a CSV
            log, which then gives the inputs and the outputs too.
        inputs: Samples of u of the shape (inputs, N), or any signal that `simulate` takes; None for 0.
        outputs: Samples of y, of the shape (outputs, N). Where their number changes from step to step,
            also a list of one vector for each step. A sample that is NaN or masked skips the correction.
        signals: As for `simulate`. With a log, a text may also be a heading, or a formula in headings such
            as "rpm*pi/30". A signal that is left out is read from the column of its name.
        columns: For a log, the headings of its "time", "inputs" and "outputs", if not t, u1, ..., y1, ...
        time_unit: For a log whose header gives a unit of time, the plant's: "s", "ms", "min", "h", ...
        estimate0: The first estimate. 0 by default.
        interpolation: Between samples of u: "spline", "linear", or "hold" for an input that is held.

    Returns:
        A `Response` with the estimates, and without states or errors.

    Raises:
        ModelError: If the samples do not fit the design, or the design is no observer.
        LimitError: If the samples are too far apart for the observer.

    Example:
        >>> design = so.observer(so.System("[0 1; -1 0]", C="[1 0]"), [-2, -3])
        >>> time = np.linspace(0, 10, 101)
        >>> so.estimate(design, time, None, np.sin(time)).estimates[:, -1].round(3)
        array([-0.544, -0.839])
    """
    if isinstance(design, Controller):
        raise ModelError("estimate runs an observer; pass the controller's .observer, or use simulate.")
    if not isinstance(design, AdaptiveObserver) and getattr(design, "goal", None) != "observer":
        found = (
            "this design is a state feedback"
            if isinstance(design, Design)
            else f"got {type(design).__name__}"
        )
        raise ModelError(
            f"estimate runs an observer, and {found}; pass an observer's design, or use simulate."
        )
    notes: tuple[str, ...] = ()
    if isinstance(time, str | os.PathLike):
        if inputs is not None or outputs is not None:
            raise ModelError("A log holds the inputs and the outputs; leave them out, or give arrays.")
        time, inputs, outputs, signals, notes = read_log(design.system, time, columns, time_unit, signals)
    elif columns is not None or time_unit is not None:
        raise ModelError("columns and time_unit describe a log; give its path as time, or leave them out.")
    setting = Setting(design, time, signals)
    timeline, times, u = setting.timeline, setting.timeline.times, setting.inputs(inputs, interpolation)
    model = Equations(setting.model, timeline)
    y = _recording(setting, u, outputs, np.append(model.breaks, list(model.jumps)))
    law = None if isinstance(design, AdaptiveObserver) else Equations(setting.law, timeline)
    skips = law is not None and setting.can_skip(law)
    if (missing := int(y.is_missing.sum())) and skips:
        timeline.note(
            _MISSING.format(missing)
            + "Where they leave a gap, the observer follows its model without that correction."
        )
    elif missing and timeline.discrete:
        raise ModelError(
            f"An output is missing at step {times[y.is_missing.any(axis=0)][0]}, and this observer cannot go "
            "without it; fill it in, or split the record there."
        )
    elif missing:
        warn(
            note := _MISSING.format(missing)
            + "This observer cannot go without them, so they are interpolated."
        )
        timeline.note(note)
    if isinstance(design, AdaptiveObserver):
        response = Adaptation(design, timeline, u, y).response(
            times, estimate0, Runner(model, {"u": u}, timeline).breaks
        )
    else:
        assert law is not None
        runner = Runner(
            Skipping(law, model, y.in_gap) if missing and skips else law, {"u": u, "y": y}, timeline
        )
        response = Response(times, estimates=_estimates(setting, runner, estimate0, times))
    timeline.note(*notes)
    return setting.completed(replace(response, inputs=u(times), outputs=y.values))


def _recording(setting: Setting, u: Signal, outputs: object, cuts: Floats) -> Recording:
    """y between its samples. It may jump at the `cuts`, and wherever a formula for u or for a signal does."""
    timeline, p = setting.timeline, setting.model.sizes["y"]
    if outputs is None and p:
        raise ModelError("outputs is missing; give the samples of y, or the path of a log as time.")
    times, D = timeline.times, direct_part(setting.model, timeline.span)
    outputs = at_full_width(step_widths(setting.system, "C"), outputs, times)
    samples = as_samples(outputs, "outputs", p, len(times), may_miss=True) if p else np.zeros((0, len(times)))
    others = (x.breaks for x in (u, *timeline.signals.values()) if not isinstance(x, Samples))
    return Recording(
        times, samples, np.concatenate([cuts, *others]), lambda at: applied(timeline.at(D, at), u(at)).T
    )
