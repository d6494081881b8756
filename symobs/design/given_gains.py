"""A gain from anywhere, as the solution behind a design."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from symobs.algebra.zeros import FUTURE
from symobs.design.lifts.descriptor import Descriptor
from symobs.design.methods.loop_poles import loop_poles
from symobs.design.methods.method import PlantNote, Result
from symobs.design.solution import Solution
from symobs.errors import DesignError, LimitError, ModelError
from symobs.proof.claim import read_claim
from symobs.systems.model import Model, linear_of, symbols_of


def given_solution(model: Model, gains: Mapping[str, object]) -> Solution:
    if sum(gain is not None for gain in gains.values()) != 1:
        raise ModelError("from_gain takes one gain; give L, H or K.")
    claim, plant = read_claim(model, gains, None), linear_of(model)
    if claim.gain is None:
        raise DesignError(
            cause="The gain acts on more than the finite part of the descriptor plant",
            remedy="judge it with certify, which takes any gain",
        )
    notes = tuple(map(PlantNote, claim.gain_readings))
    result = Result(
        "given", -claim.gain if claim.name == "H" else claim.gain, (), notes=notes, decay=sp.S.Zero
    )
    lifts = (Descriptor(plant, claim.goal, FUTURE),) if plant.E else ()
    found = Solution(model, claim.goal, result, symbols=symbols_of(model), lifts=lifts)
    if not found.parameters and found.task.loop(result.gain).time.repeats:
        with suppress(LimitError):
            return replace(found, inner=replace(result, poles=loop_poles(found.task, result.gain)[0]))
    return found
