"""`simulate`: a plant alone, with an observer, or in a loop."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real

import numpy as np

from symobs.analysis.hold import hold_of
from symobs.design.adaptive_observer import AdaptiveObserver
from symobs.errors import ModelError
from symobs.numerics.doubles import Floats
from symobs.precision import entry_point
from symobs.simulation.adaptation import Adaptation
from symobs.simulation.blocks import Block, Equations, Loop
from symobs.simulation.descriptor_plants import Reduced, consistent_state, reduced_loop
from symobs.simulation.plants import is_system, linear_plant, nonlinear_plant, other_plant, with_regressor
from symobs.simulation.response import Response
from symobs.simulation.runner import Aim, Course, Runner
from symobs.simulation.setting import Setting
from symobs.simulation.signals import Samples, Signal, as_vector
from symobs.simulation.timeline import Timeline
from symobs.systems.convert import as_model, system_of
from symobs.systems.linear import Linear
from symobs.systems.model import Model, linear_of


@entry_point
def simulate(
    design: object,
    time: object,
    inputs: object = None,
    x0: object = None,
    *,
    estimate0: object = None,
    plant: object = None,
    reference: object = None,
    signals: Mapping[str, object] | None = None,
    theta: object = None,
    unknown_inputs: object = None,
    noise: object = None,
    seed: int = 0,
    interpolation: str = "spline",
    nonlinear: bool = False,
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
        reference: r, for the controller of a `servo`, like `inputs`. 0 by default.
        signals: For each measured signal, such as w(t), its values like `inputs`: {"w": "1 + sin(t)/2"}.
            Its derivatives or shifts follow from it, unless they are given too, as "dw" or "h_prev1".
        theta: The true parameters of a plant with F, alone or with an adaptive observer, as
            a signal like `inputs`.
        unknown_inputs: The unmeasured signals of an observer that was designed for some, like `inputs`.
        noise: The standard deviation of what is added to each measurement at each time.
        seed: Of the noise.
        interpolation: Between samples of `inputs`: "spline", "linear" or "hold".
        nonlinear: For a plant from `linearize`, run its model and the law in their own coordinates, not in
            deviations. `x0`, `estimate0`, and `inputs` without feedback, then default to the trajectory's.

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
    setting = Setting(design, time, signals, as_model(plant) if is_system(plant) else None, nonlinear)
    u, timeline = setting.inputs(inputs, interpolation), setting.timeline
    x0 = setting.padded(setting.on_trajectory(x0))
    meaningless = {
        "plant": plant is not None and setting.design is None,
        "reference": reference is not None and not (setting.is_loop and "r" in setting.law.inputs),
        "theta": theta is not None and not setting.has_theta,
        "estimate0": estimate0 is not None and not setting.observer,
    }
    if name := next(filter(meaningless.get, meaningless), None):
        subject = "design" if setting.design else "plant"
        raise ModelError(f"{name} has no meaning for this {subject}; leave it out.")

    def build(system: Model, timeline: Timeline) -> Block:
        if nonlinear and (model := linear_of(system).nonlinear):
            return nonlinear_plant(model, timeline)
        if setting.has_theta:
            return with_regressor(system, timeline)
        return linear_plant(linear_of(system), setting.unknown_columns, timeline, {})

    if nonlinear and plant is None:
        plant = system_of(hold.plant) if (hold := hold_of(setting.system)) else setting.system
    if plant is None:
        block = build(setting.system, timeline)
    else:
        block = other_plant(
            plant, setting.system, x0, timeline, build, bool(setting.observer), setting.nonlinear
        )
    w = _further_input(setting, block.sizes["w"], theta, unknown_inputs)
    added = _noise(noise, seed, setting.model.sizes["x" if setting.reads_state else "y"], timeline.times)
    is_model = plant is None and not block.sizes["w"]
    if setting.is_loop:
        source = linear_of(as_model(plant)) if is_system(plant) else setting.model
        r = setting.signal(reference, "reference", setting.law.sizes.get("r", 0), interpolation)
        response = _controlled(
            setting, block, source, {"v": u, "r": r, "w": w, "noise": added}, x0, estimate0
        )
        if setting.observer and is_model and response.states is not None:
            response = replace(response, errors=setting.errors(response.states[:, 0], estimate0, added))
        elif setting.observer and setting.model.E:
            timeline.note(*setting.law.notes)
    else:
        response = _observed(setting, block, {"u": u, "w": w}, added, x0, estimate0, is_model)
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


def _started(runner: Runner, count: int, x0: object, aim: Aim | None, rest: Floats | float = 0.0) -> Course:
    """The run of a plant from x0. Its `count` states may be followed by a law's, which start at `rest`."""
    block = runner.block
    if block.kept is None:
        state = np.append(as_vector(x0, "x0", [count]), np.zeros(block.states - count) + rest)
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
    timeline, noisy = setting.timeline, len(inputs["noise"].breaks) > 0
    if setting.reads_state and plant.sizes["x"] != setting.model.states:
        raise ModelError(
            f"plant has {plant.sizes['x']} states, but the feedback reads {setting.model.states}; join it "
            "with an observer, by controller."
        )
    if isinstance(plant, Reduced) and plant.needs_rates:
        loop: Block = reduced_loop(source, setting.law, timeline, noisy)
    else:
        loop = Loop(plant, Equations(setting.law, timeline))
    aim = setting.aim(setting.law, setting.first_estimate(estimate0)) if setting.observer else None
    course = _started(Runner(loop, inputs, timeline), plant.states, x0, aim, setting.rest)
    x, u, y, *xhat = course.read("x", "u", "y", *(["xhat"] if aim else []))
    return Response(timeline.times, x, setting.widened(*xhat) if xhat else None, inputs=u, outputs=y)


def _observed(
    setting: Setting,
    plant: Block,
    inputs: Mapping[str, Signal],
    noise: Signal,
    x0: object,
    estimate0: object,
    is_model: bool,
) -> Response:
    """The run of a plant, and then that of any observer on its outputs."""
    timeline, times = setting.timeline, setting.timeline.times
    course = _started(Runner(plant, inputs, timeline), plant.states, x0, None)
    (x,), u, y, found = course.read("x"), inputs["u"], course.measured(noise), Response(times)
    if isinstance(setting.observer, AdaptiveObserver):
        adaptation = Adaptation(setting.observer, timeline, u, y)
        found = adaptation.response(
            times if len(noise.breaks) else adaptation.fine_grid(), estimate0, y.breaks
        )
    elif setting.observer and is_model:
        found = Response(times, errors=setting.errors(x[:, 0], estimate0, noise))
    elif setting.observer:
        estimates = setting.estimates(
            setting.running_observer, {"u": u, "y": y}, estimate0, course.solution.knots
        )
        found = Response(times, estimates=estimates)
    return replace(found, states=x, inputs=u(times), outputs=y(times))
