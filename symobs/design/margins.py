"""How much the gain and the phase of a loop may change at the plant's input before it is unstable."""

import math
from dataclasses import dataclass

import sympy as sp

from symobs.algebra.symbols import Matrix
from symobs.analysis.arguments import repeating
from symobs.analysis.norms import norm
from symobs.analysis.timeline import Timeline
from symobs.errors import DesignError, LimitError
from symobs.systems.connect import connect, renamed, static
from symobs.systems.convert import system_of
from symobs.systems.linear import Linear
from symobs.systems.reduction.finite_part import ordinary

_FACTORS = (1.1, 1.25, 1.5, 2, 3, 5, 10, 30, 100, 1000)  # tried in turn, upwards and downwards
_BISECTIONS = 12


@dataclass(frozen=True, repr=False)
class Margins:
    """Estimates in doubles; none is proved. They are for changes at the plant's input.

    Attributes:
        gain: The factors (low, high) between which all inputs may be scaled alike. 0 or infinity if the loop
            stays stable up to a factor of 1000.
        disc: The balanced disc margin, 1 / ||S - 1/2|| for the sensitivity S. The loop bears any factor
            (2 + d) / (2 - d) with |d| below it, also one that varies or mixes the inputs.
        disc_gain: The real factors (low, high) within that disc.
        disc_phase: The largest phase within it, in degrees.

    Example:
        >>> plant = so.System("1", "1", "1")
        >>> found = so.controller(so.observer(plant, -3), so.state_feedback(plant, -1)).margins()
        >>> round(found.gain[0], 3), found.gain[1]
        (0.625, inf)
    """

    gain: tuple[float, float]
    disc: float

    @property
    def disc_gain(self) -> tuple[float, float]:
        """The real factors (low, high) within the disc."""
        low = max(0.0, (2 - self.disc) / (2 + self.disc))
        return low, 1 / low if low else math.inf

    @property
    def disc_phase(self) -> float:
        """The largest phase within the disc, in degrees."""
        return math.degrees(2 * math.atan(self.disc / 2))

    def __repr__(self) -> str:
        return (
            "Estimated margins at the plant's input: the gain may be scaled by {:.3g} to {:.3g}.\n".format(
                *self.gain
            )
            + "Disc margin {:.3g}: factors of {:.3g} to {:.3g}, ".format(self.disc, *self.disc_gain)
            + f"or a phase of {self.disc_phase:.3g} degrees."
        )


def margins_of(plant: Linear, law: Linear) -> Margins:
    """Of the law from y to u around the plant."""
    m, plant = plant.sizes["u"], renamed(plant, {"u": "applied"})
    sizes = dict.fromkeys(("u", "applied", "d", "out"), m)

    def loop(factor: float) -> Linear:
        """From a disturbance d at the plant's input to (S - 1/2) d."""
        g, half = (plant.A.constant(Matrix.eye(m) * sp.Rational(f"{x:.6g}")) for x in (factor, 0.5))
        parts = (
            static(plant.time, "applied", "g u + d", sizes, g=g),
            static(plant.time, "out", "applied - half d", sizes, half=half),
        )
        return ordinary(connect(plant, law, *parts, inputs=["d"], outputs=["out"]).changed()).plant

    def is_stable(factor: float) -> bool:
        try:
            return (
                Timeline(repeating(loop(factor).changed(B=None, C=None), "margins"))
                .resolved()
                .steps()
                .is_stable
            )
        except DesignError:  # u cannot be solved for
            return False

    def limit(power: int) -> float:
        good = 1.0
        for bad in (factor**power for factor in _FACTORS):
            try:
                if not is_stable(bad):
                    break
            except LimitError:  # too fast to follow, so this much is known
                return good
            good = bad
        else:
            return math.inf if power > 0 else 0.0
        for _ in range(_BISECTIONS):
            middle = math.sqrt(good * bad)
            good, bad = (middle, bad) if is_stable(middle) else (good, middle)
        return math.sqrt(good * bad)

    if not is_stable(1):
        raise DesignError("The loop is not stable, so it has no margins; see what certify says of it.")
    return Margins((limit(-1), limit(1)), 1 / norm(system_of(loop(1)), "inf"))
