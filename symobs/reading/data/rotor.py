"""From a turbine's files to the samples of a plant: its chosen channels, their names, and enough azimuths."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral

import numpy as np

from symobs import limits
from symobs.display import brief
from symobs.errors import InputLimitError, ModelError
from symobs.numerics.doubles import Floats
from symobs.reading.data.openfast import AXES, Turbine
from symobs.reading.data.table import key_of
from symobs.reading.matrices import is_sequence

_MODULE = r"^(?:ED|BD|AD|HD|SD|MD|IfW|SrvD|SeaSt|MAP|SED|ADsk)(?:_\d+)? "
_BLADE = re.compile(r"(?:(?<=[Bb]lade )|(?<=DOF_B[FE]\()|(?<=BD_)|(?<=\bB)|(?<=\bAB))\d")
_LAST_DIGIT = re.compile(r"\d(?=,|\s+\(|$)")
_ON_THE_SHAFT = re.compile(r"LSS\w+[yz]a\b|Rt\w+[yz]h\b")  # these turn, though the files do not say so
_FEWEST, _FEWEST_ALIKE = 8, 6  # azimuths; the second pins down a turbine whose blades are alike
_APART = np.radians(5)


def names_of(descriptions: list[str]) -> tuple[str, ...]:
    """Short names, such as GenSpeed for "ED GenSpeed, (rpm)". No two are the same."""
    ends = r"\s*\(internal DOF.*|,[^,]*$|\s+\([^()]*\)$"
    names = [re.sub(rf"{_MODULE}(Extended input: )?|{ends}", "", x).strip() for x in descriptions]
    for longer in ([re.sub(ends, "", x) for x in descriptions], [f"{x} {j}" for j, x in enumerate(names, 1)]):
        counts = Counter(names)
        names = [name if counts[name] == 1 else other for name, other in zip(names, longer, strict=True)]
    return tuple(names)


def chosen(turbine: Turbine, picks: Mapping[str, object]) -> dict[str, list[int]]:
    """The places of the states, inputs and outputs. By default all, but for FAST's wind disturbances."""
    places = {}
    for kind, descriptions in turbine.channels.items():
        value, count = picks[kind], len(descriptions) - turbine.disturbances * (kind == "inputs")
        items = range(1, count + 1) if value is None else value if is_sequence(value) else [value]
        if limits.count(items) > limits.NUMERIC_STATES:
            raise InputLimitError(
                f"The {kind} are past the limit of {limits.NUMERIC_STATES}; pick fewer with {kind}=."
            )
        names = names_of(descriptions)
        places[kind] = [_place(item, kind, names, descriptions) for item in items]  # type: ignore[attr-defined]
        if len(set(places[kind])) < len(places[kind]) or not places["states"]:
            raise ModelError(f"{kind} is {brief(repr(value))}; pick some, and each only once.")
    return places


def _place(item: object, kind: str, names: tuple[str, ...], descriptions: list[str]) -> int:
    if isinstance(item, Integral) and not isinstance(item, bool) and 1 <= int(item) <= len(names):
        return int(item) - 1
    if not (isinstance(item, str) and (key := key_of(item))):
        raise ModelError(f"{kind} holds {brief(repr(item))}; give names, or numbers from 1 to {len(names)}.")
    found = [j for j, pair in enumerate(zip(names, descriptions, strict=True)) if key in map(key_of, pair)]
    found = found or [j for j, text in enumerate(descriptions) if key in key_of(text)]
    # A part of a name means the position, and not also its rate.
    found = [j for j in found if "derivative" not in names[j]] or found
    if len(found) != 1:
        listed = brief("; ".join(f"{j + 1} {names[j]}" for j in found or range(len(names))), 600) or "none"
        raise ModelError(f"{item!r} names {len(found) or 'none'} of the {kind}; pick from: {listed}.")
    return found[0]


def prepared(turbine: Turbine, places: Mapping[str, list[int]]) -> tuple[Turbine, list[str]]:
    """The turbine as it is fitted, and notes on what was assumed for that."""
    turbine, first = _with_idle_states_decaying(turbine, places)
    turbine, second = _with_enough_azimuths(turbine, places)
    return turbine, first + second


def only(turbine: Turbine, places: Mapping[str, list[int]]) -> dict[str, Floats]:
    """The samples of each matrix, in the chosen rows and columns."""
    parts = {x: M[:, places[AXES[x][0]]][:, :, places[AXES[x][1]]] for x, M in turbine.matrices.items()}
    return {name: part for name, part in parts.items() if part.size}


def _with_idle_states_decaying(
    turbine: Turbine, places: Mapping[str, list[int]]
) -> tuple[Turbine, list[str]]:
    """With x' = -x for a state that is tied to nothing, not even to itself; and a note of that.

    HydroDyn keeps such states for directions without waves. Their pole at 0 would defeat every design.
    """
    A, held = turbine.matrices["A"], turbine.matrices.items()
    rows = (M.any(axis=(0, 2)) for name, M in held if name in "AB")
    columns = (M.any(axis=(0, 1)) for name, M in held if name in "AC")
    is_idle, names = ~np.any([*rows, *columns], axis=0), names_of(turbine.channels["states"])
    if not (idle := [names[j] for j in places["states"] if is_idle[j]]):
        return turbine, []
    note = (
        f"Nothing drives or reads {brief(', '.join(idle), 200)}, so x' = 0 is replaced by x' = -x there. "
        "That changes no other state and no output, and lets a loop be stable."
    )
    return replace(turbine, matrices=turbine.matrices | {"A": A - np.diag(is_idle * 1.0)}), [note]


def _spread(azimuths: Floats) -> int:
    """How many lie well apart, or 0 if they leave a third of the turn empty."""
    turn = np.sort(azimuths % (2 * np.pi))
    gaps = np.diff(turn, append=turn[0] + 2 * np.pi)
    return int(np.minimum(gaps / _APART, 1).sum()) if gaps.max() < 2.05 else 0


def _with_enough_azimuths(turbine: Turbine, places: Mapping[str, list[int]]) -> tuple[Turbine, list[str]]:
    """With those that follow from its blades being alike, if it has too few of its own; and a note of that.

    When the rotor has turned on by one blade, each blade stands where the next one stood.
    """
    count = len(turbine.azimuths)
    if turbine.period is None or _spread(turbine.azimuths) >= _FEWEST:
        return turbine, []
    listed = ", ".join(f"{x:.0f}" for x in np.sort(np.degrees(turbine.azimuths) % 360))
    cause = f"The azimuths ({brief(listed)} degrees) are too few for a periodic plant"
    remedy = f"linearise at {_FEWEST} or more around the turn; 36 are usual"
    families = {kind: _families(turbine, kind) for kind in turbine.channels}
    blades = max((len(x) for found in families.values() for x in found), default=0)
    following = {kind: np.arange(len(names)) for kind, names in turbine.channels.items()}
    for kind, found in families.items():
        for family in found:
            if len(family) == blades > 1:
                following[kind][family] = np.roll(family, -1)
            elif lone := set(family) & set(places[kind]):
                raise ModelError(
                    cause=f"{cause}, and {names_of(turbine.channels[kind])[min(lone)]} has no like "
                    "on the other blades",
                    remedy=f"leave it out of {kind}=, or {remedy}",
                )
    azimuths = np.concatenate([turbine.azimuths + 2 * np.pi * j / blades for j in range(max(blades, 1))])
    if _spread(azimuths) < _FEWEST_ALIKE:
        raise ModelError(cause=cause + ", even if the blades are alike" * (blades > 1), remedy=remedy)
    matrices = {}
    for name, samples in turbine.matrices.items():
        rows, columns = (following[kind] for kind in AXES[name])
        turns = [samples]
        for _ in range(blades - 1):
            turns.append(turns[-1][:, rows][:, :, columns])
        matrices[name] = np.concatenate(turns)
    note = (
        f"{cause}, so the {blades} blades are taken as alike, which makes {count * blades} samples of the "
        f"{count}. What varies faster than these can show is lost."
    )
    return replace(turbine, azimuths=azimuths, matrices=matrices), [note]


def _families(turbine: Turbine, kind: str) -> list[list[int]]:
    """The places of the rotating channels that differ only in their blade, in the order of the blades."""
    families: dict[str, list[int]] = {}
    for place, text in sorted(enumerate(turbine.channels[kind]), key=lambda pair: pair[1]):
        if text in turbine.rotating or _ON_THE_SHAFT.search(text):
            key = _BLADE.sub("#", text) if _BLADE.search(text) else _LAST_DIGIT.sub("#", text, count=1)
            families.setdefault(key, []).append(place)
    return list(families.values())
