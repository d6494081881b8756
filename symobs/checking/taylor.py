"""Approximate Taylor coefficients of the transition matrix, on fixed-point integers.

Nothing here is trusted: `bound` judges the polynomial that comes out.
"""

from itertools import accumulate
from math import isqrt

from flint import fmpz, fmpz_mat

from symobs.checking.local import LocalEquation
from symobs.checking.precision import fixed_point

NOISE_BITS = 16  # a term this small is rounding error

Coefficients = list[list[fmpz]]  # for each power of s, the entries by rows, times 2^scale


def taylor_coefficients(equation: LocalEquation, scale: int, most_terms: int) -> Coefficients | None:
    """Y with d Y' = N Y and Y(0) = I, where d(0) = 1; None if `most_terms` do not reach the noise.

    (k + 1) Y_(k+1) = sum over j of N_j Y_(k-j) - (k - j) d_(j+1) Y_(k-j)
    """
    cells = len(equation.N)
    n = isqrt(cells)
    polynomials = [[fixed_point(c, scale) for c in p.coeffs()] for p in (*equation.N, equation.d)]
    del polynomials[-1][0]
    length = max(1, *map(len, polynomials))
    *N, d = polynomials = [p + [fmpz(0)] * (length - len(p)) for p in polynomials]
    sizes = [max(p[j].bit_length() for p in polynomials) for j in range(length)]
    sizes = list(accumulate(reversed(sizes), max))[::-1]  # of each power or any later one
    length = max(1, sum(size > 1 for size in sizes))
    blocks = fmpz_mat(n, n * length, [N[i * n + c][j] for i in range(n) for j in range(length) for c in range(n)])
    has_denominator = any(d)
    weights, lagged = fmpz_mat([d[:length]]), fmpz_mat([[j * d[j] for j in range(length)]])

    Y = [[fmpz(i % (n + 1) == 0) << scale for i in range(cells)]]
    history = Y[0] + [fmpz(0)] * (cells * (length - 1))  # newest first
    Y_sizes = [scale + 1]
    for k in range(most_terms):
        total = (blocks * fmpz_mat(n * length, n, history)).entries()
        if has_denominator:
            lower = ((weights * k - lagged) * fmpz_mat(length, cells, history)).entries()
            total = [a - b for a, b in zip(total, lower, strict=True)]
        Y.append([(entry >> scale) // (k + 1) for entry in total])
        history = Y[-1] + history[:-cells]
        Y_sizes.append(max(entry.bit_length() for entry in Y[-1]))
        if Y_sizes[-1] < NOISE_BITS:
            # A series may skip powers, so look at everything that can still feed a later term.
            feeding = max(a + b for a, b in zip(reversed(Y_sizes), sizes, strict=False))
            if feeding < max(scale, sizes[0]) + NOISE_BITS + 4:
                return Y
    return None
