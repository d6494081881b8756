"""What all plots share. matplotlib is imported only when one is drawn."""

from typing import Any, TypeAlias

import numpy as np

from symobs.errors import ModelError

Panels: TypeAlias = Any  # one matplotlib Axes, or an array of them

_MOST_LABELS = 12


def axes_for(ax: object, rows: int = 1, height: float = 3.6) -> Panels:
    """The given Axes, or new ones."""
    if ax is not None:
        given = np.ravel(np.asarray(ax, dtype=object))
        if not given.size or not all(hasattr(item, "plot") for item in given):
            raise ModelError(
                "ax is no matplotlib Axes; leave it out. To save a plot, use matplotlib's savefig."
            )
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(rows, sharex=True, figsize=(7, height), layout="constrained")[1]


def finish(ax: Panels, label: str) -> None:
    ax.set_ylabel(label)
    ax.grid(alpha=0.3)
    if 0 < len(ax.get_legend_handles_labels()[1]) <= _MOST_LABELS:
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small")
