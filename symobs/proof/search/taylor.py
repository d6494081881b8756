"""Approximate Taylor coefficients of the transition matrix, on fixed-point integers.

Nothing here is trusted: the kernel judges the polynomial that comes out.
"""

from itertools import accumulate

from flint import fmpz, fmpz_mat

from symobs import progress
from symobs.proof.kernel.arithmetic import fixed_point
from symobs.proof.kernel.local_equations import LocalEquation
from symobs.proof.kernel.steps import TaylorGuess

NOISE_BITS = 16  # a term this small is rounding error


def taylor_guess(equation: LocalEquation, scale: int, most_terms: int) -> TaylorGuess | None:
    """Y with D Y' = N Y, where D = diag(d) and Y_0 = D_0 = I; None if `most_terms` do not reach the noise.

    (k + 1) Y_(k+1) = sum over j of (N_j - (k - j) D_(j+1)) Y_(k-j)
    """
    n, cells, zero = len(equation.d), len(equation.N), fmpz(0)
    polynomials = [[fixed_point(c, scale) for c in p.coeffs()] for p in equation.N]
    polynomials += [[fixed_point(c, scale) for c in p.coeffs()[1:]] for p in equation.d]
    length = max(1, *map(len, polynomials))
    polynomials = [p + [zero] * (length - len(p)) for p in polynomials]
    sizes = [max(map(fmpz.bit_length, power)) for power in zip(*polynomials, strict=True)]
    sizes = list(accumulate(reversed(sizes), max))[::-1]  # of each power or any later one
    length = max(1, sum(size > 1 for size in sizes))
    places = [(i, j, c) for i in range(n) for j in range(length) for c in range(n)]
    lower = [polynomials[cells + i][j] if i == c else zero for i, j, c in places]
    blocks = fmpz_mat(
        n, n * length, [polynomials[i * n + c][j] + j * d for (i, j, c), d in zip(places, lower, strict=True)]
    )
    change = fmpz_mat(n, n * length, lower) if any(lower) else None

    Y = [[fmpz(i % (n + 1) == 0) << scale for i in range(cells)]]
    history = Y[0] + [zero] * (cells * (length - 1))  # newest first
    Y_sizes = [scale + 1]
    for k in range(most_terms):
        progress.checkpoint()
        divisor = fmpz(k + 1)
        Y.append(
            [(entry >> scale) // divisor for entry in (blocks * fmpz_mat(n * length, n, history)).entries()]
        )
        blocks = blocks if change is None else blocks - change
        history = Y[-1] + history[:-cells]
        Y_sizes.append(max(map(fmpz.bit_length, Y[-1])))
        if Y_sizes[-1] < NOISE_BITS:
            # A series may skip powers, so look at everything that can still feed a later term.
            feeding = max(a + b for a, b in zip(reversed(Y_sizes), sizes, strict=False))
            if feeding < max(scale, sizes[0]) + NOISE_BITS + 4:
                return TaylorGuess(Y, scale)
    return None
