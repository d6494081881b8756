"""What the states, inputs and outputs of a plant are called."""

from typing import NamedTuple

_SHOWN = 12


class Names(NamedTuple):
    """Each is empty, or has a name for every entry of its vector."""

    states: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()

    def text(self) -> list[str]:
        """A sentence for each vector that has names."""
        lines = []
        for kind, letter, names in zip(self._fields, "xuy", self, strict=True):
            listed = "; ".join(f"{letter}{j} {name}" for j, name in enumerate(names[:_SHOWN], 1))
            more = f"; and {len(names) - _SHOWN} more" if len(names) > _SHOWN else ""
            lines += [f"The {kind} are: {listed}{more}."] if names else []
        return lines

    def of(self, signal: str, size: int) -> tuple[str, ...]:
        """Those of x, xhat, u or y, if there are so many."""
        estimates = tuple(f"estimate of {name}" for name in self.states)
        names = {"x": self.states, "xhat": estimates, "u": self.inputs, "y": self.outputs}.get(signal, ())
        return names if len(names) == size else ()


NO_NAMES = Names()
