"""Discs around the roots of a polynomial, or the eigenvalues of a matrix, of balls. They may be repeated.

The roots can be numbered so that each lies in its own disc. The roots of a cluster share one.
"""

import math

from flint import acb, acb_mat, acb_poly, arb, arb_mat, arb_poly

Disc = tuple[acb, arb]  # exact centre and radius


def without_zero_roots(coefficients: list[arb]) -> list[arb]:
    return coefficients[next(j for j, coefficient in enumerate(coefficients) if not coefficient.is_zero()) :]


def discs_around_roots(coefficients: list[arb], guess: list[acb]) -> list[Disc]:
    """One disc for each root of a monic real polynomial, lowest coefficient first.

    The `guess` has a point for each root that is not exactly 0.
    """
    rest = without_zero_roots(coefficients)
    discs, degree = [(acb(0), arb(0))] * (len(coefficients) - len(rest)), len(rest) - 1
    if not all(coefficient.is_finite() for coefficient in rest):
        return discs + [(acb(0), arb.pos_inf())] * degree
    if degree < 2:
        root = -rest[0]  # flint rounds even here, and adds that to the radius
        return discs + [(acb(root.mid()), root.rad())] * degree
    assert len(guess) == degree
    polynomial, points = acb_poly(arb_poly(rest)), [z.mid() for z in guess]
    # Gershgorin's discs of a matrix whose characteristic polynomial this is.
    radii = [
        (degree * abs(polynomial(z) / math.prod(z - w for j, w in enumerate(points) if j != i))).upper()
        for i, z in enumerate(points)
    ]
    return discs + _merged(points, radii)


def discs_around_eigenvalues(matrix: arb_mat, guess: acb_mat) -> list[Disc]:
    """Gershgorin's discs in a basis of guessed eigenvectors.

    For simple eigenvalues that lie far apart, this needs many fewer digits than their polynomial does.
    """
    basis = guess.mid()
    rows = basis.solve(acb_mat(matrix) * basis, nonstop=True).tolist()
    points = [row[i].mid() for i, row in enumerate(rows)]
    for i, row in enumerate(rows):
        row[i] -= points[i]
    return _merged(points, [sum(map(abs, row), arb(0)).upper() for row in rows])


def as_ball(disc: Disc) -> acb:
    return disc[0] + acb(arb(0, disc[1]), arb(0, disc[1]))


def as_disc(ball: acb) -> Disc:
    centre = ball.mid() if not ball.imag.contains(0) else acb(ball.real.mid())
    return centre, abs(ball - centre).upper()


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


def _clusters(points: list[acb], radii: list[arb]) -> list[list[int]]:
    """Groups such that discs of different groups provably do not meet."""
    clusters: list[list[int]] = []
    for i, z in enumerate(points):
        touched = [c for c in clusters if not all(abs(z - points[j]) > radii[i] + radii[j] for j in c)]
        clusters = [c for c in clusters if c not in touched] + [[i, *(j for c in touched for j in c)]]
    return clusters
