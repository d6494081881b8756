"""The trusted parts by name. A certificate lists those that its verdict rests on."""

from collections.abc import Iterable
from typing import Literal, get_args

Part = Literal["kernel", "batch", "identity", "reduction", "hold", "signals", "assumptions"]

PARTS: tuple[Part, ...] = get_args(Part)


def in_order(*groups: Iterable[Part]) -> tuple[Part, ...]:
    """The kernel, which every proof uses, and each part of the groups once."""
    used = {"kernel", *(part for group in groups for part in group)}
    return tuple(part for part in PARTS if part in used)
