"""A signal between its samples: a spline where they show it to be smooth, and elsewhere no overshoot.

A spline turns noise on two close samples into a steep slope, and a step into ripples. Neither is in the
data. So each interval of the spline is held against the three cubics through the samples around it.
"""

import numpy as np

from symobs.numerics.doubles import Floats

_PROBES = np.array([0.2, 0.5, 0.8])[:, None, None]  # shares of an interval
_WINDOW, _MARGIN = 16_384, 8  # intervals that are judged at once, and the neighbours that they depend on
_UNEVEN = 3  # the ratio of neighbouring widths from which noise is magnified
_AGREEMENT = 0.25  # of the cubics and the spline, relative to their distance from the chord


class Curve:
    """Through `values`, which have time last. Its `degree` is lower than asked if the samples are few."""

    def __init__(self, times: Floats, values: Floats, degree: int) -> None:
        from scipy.interpolate import PchipInterpolator, make_interp_spline

        if len(times) == 1:
            times, values = np.array([times[0], times[0] + 1]), np.tile(values, 2)
        self.degree = min(degree, len(times) - 1 - len(times) % 2)
        times = times.astype(float)
        self._times, self._spline = times, make_interp_spline(times, values, self.degree, axis=1)
        self._monotone = None
        if self.degree > 1 and (rings := self._ringing(values)).any():
            # Beyond an end the spline reaches farther than its last interval may be wide.
            before, after = (rings[:, ends].any(axis=1, keepdims=True) for ends in ([0, 1], [-2, -1]))
            self._rings = np.hstack([before, rings, after])
            with np.errstate(all="ignore"):
                self._monotone = PchipInterpolator(times, values, axis=1)

    def __call__(self, times: Floats, order: int = 0) -> Floats:
        values = self._near(times, order)
        if self._monotone is None or not (rings := self._rings[:, np.searchsorted(self._times, times)]).any():
            return values
        return np.where(rings, self._monotone(np.clip(times, self._times[0], self._times[-1]), order), values)

    def _near(self, times: Floats, order: int = 0) -> Floats:
        """The spline, from its pieces around these times. scipy would seek them from the first on."""
        spline, k = self._spline, self._spline.k
        if len(self._times) > _WINDOW and np.size(times):
            first, last = np.searchsorted(spline.t, [np.min(times), np.max(times)], "right").clip(
                k + 1, len(spline.c)
            )
            spline = spline.construct_fast(
                spline.t[first - k - 1 : last + k + 1], spline.c[first - k - 1 : last], k, axis=1
            )
        return np.asarray(spline(times, order))

    def _ringing(self, values: Floats) -> Floats:
        """For each channel and interval, whether the spline does there what the samples do not support."""
        parts = []
        for first in range(0, len(self._times) - 1, _WINDOW):
            around = slice(max(0, first - _MARGIN), first + _WINDOW + _MARGIN)
            parts.append(
                self._rings_at(self._times[around], values[:, around])[:, first - around.start :][:, :_WINDOW]
            )
        return np.hstack(parts)

    def _rings_at(self, times: Floats, values: Floats) -> Floats:
        widths = np.diff(times)
        probes = times[:-1] + _PROBES * widths
        spline = np.stack([self._near(row[0]) for row in probes])
        bulge = spline - (values[:, :-1] + _PROBES * np.diff(values))
        cubics = _bulges_of_cubics(times, values, probes)
        sizes = np.abs(cubics).max(axis=1)
        least, most = np.fmin.reduce(sizes), np.fmax.reduce(sizes)

        low, high = np.minimum(values[:, :-1], values[:, 1:]), np.maximum(values[:, :-1], values[:, 1:])
        overshoot = np.maximum(low - spline, spline - high).max(axis=0)
        is_tame = (overshoot <= 2 * least) & (np.abs(bulge).max(axis=0) <= 2 * most)
        spread = _around(high, 2).max(axis=-1) - _around(low, 2).min(axis=-1)
        is_tame &= overshoot <= spread / 2  # cubics through noise may agree by chance
        is_even = _UNEVEN * _around(widths, 2).min(axis=-1) >= widths
        agrees = np.fmax.reduce(np.abs(cubics - bulge).max(axis=1)) <= _AGREEMENT * _around(least, 1).max(-1)
        rings: Floats = ~(is_tame & (is_even | _around(agrees, 1).all(axis=-1)))
        return rings


def _around(values: Floats, reach: int) -> Floats:
    """Each value with its neighbours in time, along a new last axis."""
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(reach, reach)], mode="edge")
    return np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1, axis=-1)


def _bulges_of_cubics(times: Floats, values: Floats, probes: Floats) -> Floats:
    """How far the three cubics through an interval leave its chord at the probes; NaN beyond the ends."""

    def shifted(array: Floats, first: int) -> Floats:
        padded = np.pad(array, [(0, 0)] * (array.ndim - 1) + [(2, 2)], constant_values=np.nan)
        return padded[..., 2 + first : 1 + first + len(times)]

    second = np.diff(np.diff(values) / np.diff(times)) / (times[2:] - times[:-2])
    third = np.diff(second) / (times[3:] - times[:-3])
    curvatures = [
        shifted(second, -1) + shifted(third, -2) * (probes - shifted(times, -1)),
        shifted(second, -1) + shifted(third, -1) * (probes - shifted(times, -1)),
        shifted(second, 0) + shifted(third, 0) * (probes - shifted(times, 2)),
    ]
    bulges: Floats = np.stack(curvatures) * (probes - times[:-1]) * (probes - times[1:])
    return bulges
