"""The tables [design], [feedback] and [sampling]: a gain, an adaptive observer or a controller."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeAlias

from symobs.design.adaptive_observer import AdaptiveObserver, adaptive_observer
from symobs.design.controllers import Controller, controller
from symobs.design.design import Design
from symobs.design.placement import observer, state_feedback
from symobs.design.servo import servo
from symobs.display import brief, suggestion
from symobs.errors import ModelError
from symobs.problems.parameters import bare_name
from symobs.systems.model import Model, linear_of

AnyDesign: TypeAlias = Design | Controller | AdaptiveObserver

_AIMS = {"poles", "polynomial", "decay"}
_GOALS = {"observer": observer, "state_feedback": state_feedback}


def designed(
    asked: dict[str, Any],
    feedback: dict[str, Any],
    sampling: Mapping[str, Any],
    with_free: Callable[[Collection[str]], Model],
) -> AnyDesign:
    """What the three tables ask for. `with_free` gives the plant with some parameters as symbols."""
    over = [
        name
        for table in (asked, feedback)
        if isinstance(table.get("over"), Mapping)
        for name in table["over"]
    ]
    series = [
        name
        for table in (asked, feedback)
        if isinstance(table.get("series"), list | tuple)
        for name in table["series"]
    ]
    system = with_free(set(map(bare_name, [*over, *series])))
    if not feedback and is_adaptive(system, asked):
        if sampling:
            raise ModelError("An adaptive observer runs on any samples as it is; remove [sampling].")
        return adaptive_observer(
            system, **{key: x for key, x in asked.items() if key not in ("goal", "digits")}
        )
    found: Design | Controller
    if not feedback:
        found = _gain(system, "design", asked)
    else:
        model = {key: feedback.pop(key) for key in ("track", "frequencies") if key in feedback}
        if model and "track" not in model:
            raise ModelError("[feedback] has frequencies, but names no output for them; add track = 1.")
        digits = {"digits": asked["digits"]} if "digits" in asked else {}
        plant = servo(system, **model) if model else system
        found = _gain(plant, "feedback", {**digits, **feedback, "goal": "state_feedback"})
        if asked.keys() - digits.keys():
            if _goal(asked) != "observer":
                raise ModelError("Beside [feedback], [design] is the observer; remove its goal or method.")
            found = controller(_gain(system, "design", asked), found)
    return found.sampled(**sampling) if sampling else found


def _goal(asked: Mapping[str, Any]) -> str:
    goal = asked.get("goal", "state_feedback" if asked.get("method") == "lqr" else "observer")
    if goal not in _GOALS:
        raise ModelError(f"[design] goal is {brief(goal)}{suggestion(goal, _GOALS)}")
    return str(goal)


def _gain(system: Model, name: str, asked: Mapping[str, Any]) -> Design:
    goal, options = _goal(asked), {key: x for key, x in asked.items() if key != "goal"}
    if not asked.keys() & _AIMS:
        if not asked.keys() & {"Q", "R"}:
            raise ModelError(
                f"The file asks for no poles; add to a [{name}] table, for example, poles = [-1, -2]."
            )
        options.setdefault("method", "kalman" if goal == "observer" else "lqr")
    return _GOALS[goal](system, **options)


def is_adaptive(system: Model, asked: Mapping[str, Any]) -> bool:
    """Whether [design] asks for an adaptive observer: by name, or by asking nothing else of E or F."""
    plant = linear_of(system)
    is_implied = not (plant.time.discrete or asked.keys() & {*_AIMS, "unknown_inputs", "R"})
    is_named = bool(asked.keys() & {"estimator", "forgetting"})
    has_unknowns = plant.E is not None or getattr(system, "F", None) is not None
    return asked.get("goal", "observer") == "observer" and (is_named or (is_implied and has_unknowns))
