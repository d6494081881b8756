"""Recorded outputs between their samples, and where samples are missing."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from symobs.errors import ModelError
from symobs.numerics.doubles import Floats
from symobs.numerics.interpolation import Curve
from symobs.simulation.signals import Signal

_GAP = 1.5  # usual intervals of a channel, which may be sampled less often than the others


class Recording(Signal):
    """A spline must not span a jump. So it starts afresh at each of the `cuts`, and it leaves out the part
    `direct(t)` that the input contributes at once, and that jumps with a held input.

    `values` are NaN where a sample `is_missing`. The signal is interpolated there too, for an observer that
    cannot go without it.
    """

    def __init__(
        self, times: Floats, values: Floats, cuts: Floats, direct: Callable[[Floats], Floats]
    ) -> None:
        self._times, self._cuts, self._direct = times, np.unique(cuts), direct
        self.values, self.is_missing = values, np.isnan(values)
        self._rest, self._curves = values - direct(times), []
        self._in_gap = np.zeros((len(values), len(times) + 1), bool)  # before each time, and after the last
        for channel in np.flatnonzero(self.is_missing.any(axis=1)).tolist():
            self._find_gaps(channel)
        slack = 1e-9 * np.diff(times).min()  # a sample at a cut could belong to either side
        # So could the first and the last, as the record may start or end at a switch.
        is_roomy = len(cuts) and min(np.sum(times < cuts.min()), np.sum(times > cuts.max())) > 4
        ends = (times[0], times[-1]) if is_roomy else (-np.inf, np.inf)
        for low, high in pairwise([ends[0], *self._cuts, ends[1]]):
            inside = slice(*np.searchsorted(times, [low + slack, high - slack]))
            if len(times[inside]) < 2 and np.isfinite(high - low):
                raise ModelError(
                    f"The system or its input switches at t = {low:.9g} and again at {high:.9g}, with fewer "
                    "than two samples between; record more often."
                )
            inside = inside if len(times[inside]) else slice(0, 1) if low == -np.inf else slice(-1, None)
            # A high degree would magnify noise where it reaches out to a cut.
            self._curves.append(self._through(inside, 3 if len(cuts) else 5))
        if self.is_missing.any():
            self._rest = np.where(self.is_missing, self._between(times), self._rest)

    def _find_gaps(self, channel: int) -> None:
        missing, times, rest = self.is_missing[channel], self._times, self._rest[channel]
        known = times[~missing]
        rest[missing] = np.interp(times[missing], known, rest[~missing]) if len(known) else 0
        usual = np.quantile(np.diff(known), 0.5, method="lower") if len(known) > 1 else 0
        widths = np.diff(known, prepend=-np.inf, append=np.inf)[np.searchsorted(known, times[1:])]
        self._in_gap[channel, 1:-1] = (missing[:-1] | missing[1:]) & (widths > _GAP * usual)
        self._in_gap[channel, 0] = self._in_gap[channel, 1]

    def _through(self, inside: slice, degree: int) -> Callable[[Floats], Floats]:
        """The curves through the samples that are there, level from one interval beyond them."""
        times, values, missing = self._times[inside], self._rest[:, inside], self.is_missing[:, inside]
        if not missing.any():
            return Curve(times, values, degree)
        channels = []
        for row, is_there in zip(values, ~missing, strict=True):
            kept = is_there if is_there.sum() > 1 else slice(None)
            known = times[kept]
            usual = np.median(np.diff(known)) if len(known) > 1 else 0
            channels.append((Curve(known, row[None, kept], degree), known[0] - usual, known[-1] + usual))
        return lambda at: np.vstack([curve(np.clip(at, low, high)) for curve, low, high in channels])

    def in_gap(self, times: Floats) -> Floats:
        """For each channel and time, whether it lies between samples with others missing between them."""
        if times.dtype.kind == "i":
            return self.is_missing[:, times - self._times[0]]
        return self._in_gap[:, np.searchsorted(self._times, times)]

    def _between(self, times: Floats) -> Floats:
        values, places = np.empty((len(self._rest), len(times))), np.searchsorted(self._cuts, times)
        order = np.argsort(places, kind="stable")  # a mask for each place would be quadratic in a long run
        for group in np.split(order, np.flatnonzero(np.diff(places[order])) + 1) if len(times) else ():
            values[:, group] = self._curves[places[group[0]]](times[group])
        return values

    def rest(self, times: Floats) -> Floats:
        """The outputs less the direct part."""
        nearest = np.searchsorted(self._times[:-1], times)
        if (is_sample := self._times[nearest] == times).all():
            return self._rest[:, nearest]
        return np.where(is_sample, self._rest[:, nearest], self._between(times))

    def __call__(self, times: Floats, order: int = 0) -> Floats:
        return np.asarray(self.rest(times) + self._direct(times))
