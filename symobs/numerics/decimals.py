"""Arrays of doubles rounded to short decimals, which are then their shortest representations."""

import numpy as np

from symobs.numerics.doubles import Floats

_EXACT_POWERS = 22  # of ten, in a double


def to_powers(values: Floats, powers: Floats) -> Floats:
    """Each value as a whole number times 10 to its power."""
    powers = np.broadcast_to(np.clip(powers, -300, 300), values.shape)
    wholes, sizes = np.round(values / 10.0**powers), 10.0 ** np.abs(powers)
    with np.errstate(over="ignore"):
        rounded: Floats = np.where(powers < 0, wholes / sizes, wholes * sizes) + 0.0
    far = (np.abs(powers) > _EXACT_POWERS) & (wholes != 0)
    rounded[far] = [float(f"{x:.0f}e{power:.0f}") for x, power in zip(wholes[far], powers[far], strict=True)]
    return rounded


def to_digits(values: Floats, digits: Floats | int) -> Floats:
    """Each value with so many significant digits."""
    return to_powers(values, np.floor(np.log10(np.where(values, np.abs(values), 1))) + 1 - digits)
