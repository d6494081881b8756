"""Discs around the roots of a polynomial, or the eigenvalues of a matrix, of balls. They may be repeated."""

import math
from itertools import pairwise

from flint import acb, acb_mat, acb_poly, arb, arb_mat, arb_poly, ctx

from symobs import progress
from symobs.proof.kernel.arithmetic import magnitude

Disc = tuple[acb, arb]  # exact centre and radius


def enclose_roots(coefficients: list[arb]) -> list[Disc]:
    """One disc for each root of a monic real polynomial, lowest coefficient first.

    The roots can be numbered so that each lies in its own disc. The roots of a cluster share one.
    """
    zeros = next(j for j, coefficient in enumerate(coefficients) if not coefficient.is_zero())
    discs, coefficients = [(acb(0), arb(0))] * zeros, coefficients[zeros:]
    degree = len(coefficients) - 1
    if not all(coefficient.is_finite() for coefficient in coefficients):
        return discs + [(acb(0), arb.pos_inf())] * degree
    if degree < 2:
        root = -coefficients[0]  # flint rounds even here, and adds that to the radius
        return discs + [(acb(root.mid()), root.rad())] * degree
    polynomial = acb_poly(arb_poly(coefficients))
    points = _aberth(polynomial, _first_guesses(coefficients))
    # Gershgorin's discs of a matrix whose characteristic polynomial this is.
    radii = [
        (degree * abs(polynomial(z) / math.prod(z - w for j, w in enumerate(points) if j != i))).upper()
        for i, z in enumerate(points)
    ]
    return discs + _merged(points, radii)


def enclose_eigenvalues(matrix: arb_mat) -> list[Disc]:
    """As `enclose_roots`, by Gershgorin's discs in a basis of approximate eigenvectors.

    For simple eigenvalues that lie far apart, this needs many fewer digits than their polynomial does.
    """
    n, whole = matrix.nrows(), acb_mat(matrix)
    if not all(entry.is_finite() for entry in matrix.entries()):
        return [(acb(0), arb.pos_inf())] * n
    basis = whole.mid().eig(right=True, algorithm="approx")[1].mid()
    rows = basis.solve(whole * basis, nonstop=True).tolist()
    points = [rows[i][i].mid() for i in range(n)]
    for i, row in enumerate(rows):
        row[i] -= points[i]
    radii = [sum(map(abs, row), arb(0)).upper() for row in rows]
    return _merged(points, radii)


def on_real_axis(centre: acb, radius: arb) -> Disc:
    """A disc that holds the given one, with a real centre if the given one meets the real axis."""
    if abs(centre.imag) > radius:
        return centre, radius
    return acb(centre.real), (radius + abs(centre.imag)).upper()


def _merged(points: list[acb], radii: list[arb]) -> list[Disc]:
    """Gershgorin's theorem counts roots only in a whole cluster, so each cluster becomes one disc."""
    if not all(ball.is_finite() for ball in (*points, *radii)):
        return [(acb(0), arb.pos_inf())] * len(points)
    discs = []
    for cluster in _clusters(points, radii):
        centre = (sum((points[i] for i in cluster), acb(0)) / len(cluster)).mid()
        if not abs(centre.imag) > max(radii[i] for i in cluster):
            centre = acb(centre.real)
        discs += [(centre, max((abs(points[i] - centre) + radii[i]).upper() for i in cluster))] * len(cluster)
    return discs


def _first_guesses(coefficients: list[arb]) -> list[acb]:
    """Points on circles whose radii come from the Newton polygon, so that any spread is met at once."""
    hull: list[tuple[int, int]] = []
    for j, size in enumerate(map(magnitude, coefficients)):
        if coefficients[j].is_zero():
            continue
        while len(hull) > 1 and (
            (hull[-1][1] - hull[-2][1]) * (j - hull[-1][0])
            <= (size - hull[-1][1]) * (hull[-1][0] - hull[-2][0])
        ):
            hull.pop()
        hull.append((j, size))
    guesses = []
    for (low, left), (high, right) in pairwise(hull):
        radius = arb(2) ** (arb(left - right) / (high - low))
        angles = (2 * math.pi * j / (high - low) + 0.7 + low for j in range(high - low))
        guesses += [(acb(math.cos(angle), math.sin(angle)) * radius).mid() for angle in angles]
    return guesses


def _aberth(polynomial: acb_poly, points: list[acb]) -> list[acb]:
    """Move each point until the polynomial there cannot be told from 0."""
    slope, moving = polynomial.derivative(), set(range(len(points)))
    for _ in range(100 + 2 * ctx.prec):
        progress.checkpoint()
        for i in sorted(moving):
            z, value = points[i], polynomial(points[i])
            if not abs(value.mid()) > 4 * value.rad():
                moving.remove(i)
                continue
            repulsion = sum(1 / (z - w) for j, w in enumerate(points) if j != i)
            moved = (z - 1 / (slope(z).mid() / value.mid() - repulsion).mid()).mid()
            if moved.is_finite() and moved != z:
                points[i] = moved
            else:
                moving.remove(i)
        if not moving:
            break
    return points


def _clusters(points: list[acb], radii: list[arb]) -> list[list[int]]:
    """Groups such that discs of different groups provably do not meet."""
    clusters: list[list[int]] = []
    for i, z in enumerate(points):
        touched = [c for c in clusters if not all(abs(z - points[j]) > radii[i] + radii[j] for j in c)]
        clusters = [c for c in clusters if c not in touched] + [[i, *(j for c in touched for j in c)]]
    return clusters
