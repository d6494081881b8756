"""Products of many steps, in doubles. Arrays have the step as their first axis, in order of time."""

from itertools import pairwise

import numpy as np

from symobs.numerics.doubles import Floats

_LONGEST_SCAN = 8192  # steps
_PEAKS_CLIMBED = 3
_WORST_CONDITION = 1e4  # of a product in doubles
_PASSES = 40  # around the cycle


def transposed(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)


def running_products(steps: Floats) -> Floats:
    """Entry k is steps[k] ... steps[0]."""
    if len(steps) == 1:
        return steps
    products = np.empty_like(steps)
    products[1::2] = running_products(steps[1::2] @ steps[:-1:2])
    products[0] = steps[0]
    products[2::2] = steps[2::2] @ products[1:-1:2]
    return products


def growth(steps: Floats) -> float:
    """The logarithm of the spectral radius of the whole product, whatever its size."""
    with np.errstate(all="ignore"):
        return float(_logarithms(steps).real.max())


def _logarithms(steps: Floats) -> Floats:
    """Of the eigenvalues of the product. Those far below the largest are lost in rounding."""
    scale = 0.0
    while True:
        sizes = np.abs(steps).max(axis=(1, 2), keepdims=True)
        if not sizes.all() or not np.isfinite(sizes).all():
            return np.full(steps.shape[1], np.inf if sizes.all() else -np.inf, complex)
        scale, steps = scale + np.log(sizes).sum(), steps / sizes
        if len(steps) == 1:
            return np.asarray(scale + np.log(np.linalg.eigvals(steps[0]) + 0j))
        even = len(steps) // 2 * 2
        steps = np.concatenate([steps[1:even:2] @ steps[:even:2], steps[even:]])


def well_conditioned_products(steps: Floats) -> tuple[int, Floats]:
    """(a number of steps, the product of each run of so many), as long as doubles keep all their modes."""
    size, products = 1, steps
    while len(products) > 1:
        even = np.concatenate([products, np.eye(steps.shape[1])[None]]) if len(products) % 2 else products
        longer = even[1::2] @ even[::2]
        if not np.isfinite(longer).all():
            break
        values = np.linalg.svd(longer, compute_uv=False)
        largest, least = values[:, 0], values[:, -1]
        if not np.all((least * _WORST_CONDITION > largest) & (np.abs(np.log(largest + 1e-300)) < 100)):
            break
        size, products = 2 * size, longer
    return size, products


def log_multipliers(steps: Floats) -> Floats:
    """The logarithms of the eigenvalues of the whole product, however far apart they lie.

    An orthonormal frame goes around the cycle, with a QR factorisation at each step. Its columns settle into
    groups that come back to their own span, and the product is formed only within each group.
    """
    products, n = well_conditioned_products(steps)[1], steps.shape[1]
    with np.errstate(all="ignore"):
        if len(products) == 1:
            return np.log(np.linalg.eigvals(products[0]) + 0j)
        frame, triangles = np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0], products.copy()
        for passed in range(_PASSES):
            start = frame
            for place, product in enumerate(products):
                frame, triangles[place] = np.linalg.qr(product @ frame)
            turn, sizes = start.T @ frame, np.log(np.abs(triangles.diagonal(0, 1, 2))).sum(axis=0)
            ends = [j for j in range(1, n) if np.abs(turn[j:, :j]).max() < 1e-13 * 1.3**passed]
            groups = [slice(*both) for both in pairwise([0, *ends, n])]
            if not any(np.ptp(sizes[group]) > np.log(_WORST_CONDITION) for group in groups):
                break
        within = (np.concatenate([triangles[:, x, x], turn[None, x, x]]) for x in groups)
        return np.concatenate(list(map(_logarithms, within)))


def largest_transition(steps: Floats, *, periodic: bool) -> float:
    """The largest 2-norm of a product of consecutive steps, the empty one included.

    Products of 1, 2, 3, 4, 6, 8, 12, ... steps are taken from every start, and the best are then improved.
    """
    if periodic and growth(steps) > 1e-9:
        return np.inf
    peaks: list[tuple[float, int, int]] = []
    products, lag = steps, 1
    with np.errstate(all="ignore"):
        while len(products) and lag < len(steps) * 2**34:
            peaks.append((*_largest(products), lag))
            # Once all products of some length contract, a longer one has a larger part.
            if not 1 < peaks[-1][0] * _margin(steps) < np.inf:
                break
            doubled = _followed(products, products, lag, periodic)
            if len(tripled := _followed(doubled, products, 2 * lag, periodic)):
                peaks.append((*_largest(tripled), 3 * lag))
            products, lag = doubled, 2 * lag
        best = sorted(peaks, reverse=True)[:_PEAKS_CLIMBED]
        if best[0][0] == np.inf:
            return np.inf
        return max(1.0, best[0][0], *(_climbed(steps, start, lag, periodic) for _, start, lag in best))


def _margin(steps: Floats) -> float:
    """By how much `_largest` can miss."""
    return float(steps.shape[1] ** (1 / 16))


def _followed(first: Floats, then: Floats, lag: int, periodic: bool) -> Floats:
    if periodic:
        return np.roll(then, -lag % len(then), axis=0) @ first
    return then[lag:] @ first[: len(then[lag:])]


def _largest(matrices: Floats) -> tuple[float, int]:
    """(the largest 2-norm, its place). A Schatten norm picks the candidates, as it is much cheaper."""
    size = np.abs(matrices).max()
    if not 0 < size < np.inf:
        return (np.inf if size else 0.0), 0
    squares = transposed(matrices / size) @ (matrices / size)
    squares = squares @ squares
    candidates = np.argsort(np.sum((squares @ squares) ** 2, axis=(1, 2)))[-8:]
    norms = np.linalg.norm(matrices[candidates], 2, axis=(1, 2))
    return float(norms.max()), int(candidates[norms.argmax()])


def _climbed(steps: Floats, start: int, lag: int, periodic: bool) -> float:
    """The best end for the start, then the best start for that end, and the best end again."""
    if lag > _LONGEST_SCAN:
        return 0.0
    norm = 0.0
    for forwards in (True, False, True):
        places = start + np.arange(2 * lag + 2) if forwards else start + lag - 1 - np.arange(2 * lag + 2)
        places = places % len(steps) if periodic else places[(places >= 0) & (places < len(steps))]
        norm, last = _largest(running_products(steps[places] if forwards else transposed(steps[places])))
        if not forwards:
            start += lag - 1 - last
        lag = last + 1
    return norm
