"""Samples for a discrete plant whose number of inputs or outputs changes from step to step."""

from typing import Any

import numpy as np

from symobs.numerics.doubles import Floats
from symobs.simulation.signals import masked_as_nan
from symobs.systems.discrete import step_widths
from symobs.systems.model import Model


def at_full_width(system: Model, name: str, samples: Any, steps: Floats) -> object:
    """The samples of u (name "B") or y ("C"), with 0 for what a step does not have.

    They are a list of one vector for each step, or an array with anything, such as NaN, in those places.
    Other values are returned as they are.
    """
    widths = step_widths(system, name)
    if widths is None or not isinstance(samples, list | tuple | np.ndarray):
        return samples
    samples = masked_as_nan(samples)
    counts = np.array(widths)[steps % len(widths)]
    is_there = np.arange(max(widths))[:, None] < counts
    try:
        if [np.size(sample) for sample in samples] == counts.tolist():
            values = np.zeros(is_there.shape)
            values.T[is_there.T] = np.concatenate([np.ravel(sample) for sample in samples])
            return values
        values = np.atleast_2d(np.asarray(samples, dtype=float))
    except (TypeError, ValueError):
        return samples
    return np.where(is_there, values, 0) if values.shape == is_there.shape else samples
