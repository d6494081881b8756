"""`quality`: how well anyone's gain runs."""

from dataclasses import replace

import numpy as np

from symobs.analysis.gains.quality import Quality, Yardstick, loop_rate
from symobs.design.methods.discrete.robust import indices
from symobs.design.methods.method import Result, Task
from symobs.design.methods.reference_gain import loop_task, yardstick
from symobs.design.poor_gains import is_same_fault
from symobs.design.request import as_scale, as_task_span
from symobs.display import without_values
from symobs.errors import ModelError, PoorGainWarning, warn
from symobs.precision import entry_point
from symobs.proof.claim import read_claim
from symobs.reading.matrices import parameter_names


@entry_point
def quality(
    system: object,
    *,
    L: object = None,
    H: object = None,
    K: object = None,
    scale: object = None,
    interval: object = None,
) -> Quality:
    """Estimate the peak, transient, rate and noise of a gain from anywhere, beside a Riccati gain's.

    Args:
        system: The plant, with numbers for its parameters.
        L: An observer's gain, for the loop A - L C. A discrete gain is a list of steps.
        H: The same with the other sign, for A + H C.
        K: State feedback, for A - B K.
        scale: A typical size of each state. By default one is found that follows the units.
        interval: (start, end), for a plant without a period or a gain that holds only there.

    Returns:
        A `Quality`.

    Raises:
        ModelError: If not just one gain is given, a parameter has no value, or time has no bounds.
        LimitError: If the loop is too fast to cross.

    Example:
        >>> plant = so.System("[0 1; -1 0]", C="[1, cos(t)/2]")
        >>> so.quality(plant, L="[2; 0]").transient < 3
        True
    """
    claim = read_claim(system, {"L": L, "H": H, "K": K}, None)
    if claim.gain is None:
        raise ModelError("quality needs a gain; give L, H or K.")
    task = Task.of(claim.plant, claim.goal)
    task = replace(task, span=as_task_span(interval, claim.plant.time))
    return quality_of(task, Result("given", -claim.gain if claim.name == "H" else claim.gain, ()), scale)


def quality_of(task: Task, result: Result, scale: object) -> Quality:
    """The reference has the rate of the result's poles, or else the rate that the loop is seen to have."""
    task = loop_task(task, result)
    in_gain = parameter_names(list(result.gain.sources), task.time.clock.name)
    if names := sorted({*task.parameters, *in_gain}):
        raise ModelError(
            f"quality needs numbers, but {without_values(names)}; use subs({names[0]}=...) or a "
            "[parameters] table."
        )
    if scale is not None:
        task = replace(task, scale=as_scale(scale, task.states))
    if task.poles or task.decay:
        ruler = yardstick(task)
    else:
        sizes = None if task.scale is None else np.array(task.scale)
        ruler = Yardstick(task, task.span, loop_rate(task, task.span, result.gain), sizes)
    found = ruler.quality(result.gain)
    if task.is_discrete and task.period and not result.gain.holds_clock and task.span[1].is_infinite:
        J_1, J_2 = indices(task, result.gain)
        found = replace(found, J_1=J_1, J_2=J_2)
    # Doubles lose the small multipliers of a wild loop, and a design knows its own.
    is_known = len(task.poles) == task.states and task.decay is None and not task.span[1].is_finite
    return replace(found, rate=ruler.rate) if is_known else found


def warn_if_poor(result: Result, parent: Result | None = None) -> None:
    """A fault that the `parent` design was warned of is only noted."""
    if result.warning and not (parent and parent.warning and is_same_fault(result.warning, parent.warning)):
        warn(result.warning, PoorGainWarning)
