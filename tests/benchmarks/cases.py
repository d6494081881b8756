"""What is measured. Each case prepares its data, and returns the work to time and a check of its answer."""

import warnings

import mpmath
import numpy as np
import scipy.integrate
import scipy.linalg
import scipy.sparse.linalg  # noqa: F401 (imported here, so that no case times an import)
import sympy as sp

import symobs as so
from symobs.reading.matrices import as_matrix
from tests.judges import t
from tests.plants import CIRCUIT, CIRCUIT_X0, LTV, SHIFT, SHIFT_H, chain, random_discrete

warnings.simplefilter(
    "ignore", so.PoorGainWarning
)  # most of these gains are wild, and only their cost counts
for _name in so.__all__:
    getattr(so, _name)

SHIFT_LOOP = SHIFT.A + as_matrix(SHIFT_H, "H") * SHIFT.C


def _is_the_chain_gain(plant, gain):
    """Ackermann's formula again, on Taylor series at t = 1 with 300 digits."""
    n, terms = plant.states, 2 * plant.states + 1

    def series(matrix):
        slopes = [matrix.diff(t, k).subs(t, 1).evalf(300) / sp.factorial(k) for k in range(terms)]
        return [mpmath.matrix(slope.tolist()) for slope in slopes]

    def times(left, right):
        return [
            sum((left[j] * right[k - j] for j in range(1, k + 1)), left[0] * right[k])
            for k in range(min(len(left), len(right)))
        ]

    def slope(series):
        return [k * term for k, term in enumerate(series)][1:]

    with mpmath.workdps(300):
        A, links = series(plant.A), [series(plant.B)]
        for _ in range(n - 1):
            links.append([a - b for a, b in zip(times(A, links[-1]), slope(links[-1]), strict=False)])
        U = [mpmath.matrix([list(link[k]) for link in links]).T for k in range(n + 1)]
        inverse = U[0] ** -1
        c = [inverse[n - 1, :]]
        for k in range(1, n + 1):
            c.append(-sum((c[j] * U[k - j] for j in range(1, k)), c[0] * U[k]) * inverse)
        d = 0 * c[0]
        for coefficient in reversed(sp.Poly(sp.prod(t + j for j in range(1, n + 1)), t).all_coeffs()):
            d, c = d + int(coefficient) * c[0], [a + b for a, b in zip(slope(c), times(c, A), strict=False)]
        ours = sp.lambdify(t, list(gain), "mpmath")(mpmath.mpf(1))
        return all(abs(x / y - 1) < 1e-50 for x, y in zip(ours, d, strict=True))


def ackermann(n):
    plant = chain(n)
    poles = list(range(-n, 0))
    return lambda: so.state_feedback(plant, poles, method="ackermann").gain, lambda K: _is_the_chain_gain(
        plant, K
    )


def plain_sympy(n):
    plant = chain(n)

    def work():
        A, links = sp.Matrix(plant.A), [sp.Matrix(plant.B)]
        for _ in range(n - 1):
            links.append((A * links[-1] - links[-1].diff(t)).applyfunc(sp.cancel))
        rows = [sp.Matrix.hstack(*links).T.LUsolve(sp.eye(n)[:, -1]).T.applyfunc(sp.cancel)]
        for _ in range(n):
            rows.append((rows[-1].diff(t) + rows[-1] * A).applyfunc(sp.cancel))
        coefficients = sp.Poly(sp.prod(t + j for j in range(1, n + 1)), t).all_coeffs()[::-1]
        return sum((a * row for a, row in zip(coefficients, rows, strict=True)), sp.zeros(1, n)).applyfunc(
            sp.cancel
        )

    return work, lambda K: _is_the_chain_gain(plant, K)


def _has_the_shift_multipliers(digits):
    def check(multipliers):
        with mpmath.workdps(digits + 20):
            pairs = zip(sorted(multipliers, key=abs), (-4, -2), strict=True)
            return all(abs(mu / mpmath.exp(k * mpmath.pi) - 1) < mpmath.mpf(10) ** -digits for mu, k in pairs)

    return check


def _eigenvalues(entries):
    return mpmath.eig(mpmath.matrix([entries[:2], entries[2:]]), right=False)


def floquet(digits):
    loop = so.System(SHIFT_LOOP)
    return lambda: so.floquet(loop, digits=digits).multipliers, _has_the_shift_multipliers(digits)


def odefun(digits):
    state = sp.symbols("x:4")
    slope = sp.lambdify([t, state], list(SHIFT_LOOP * sp.Matrix(2, 2, state)), "mpmath", cse=True)

    def work():
        with mpmath.workdps(digits + 4):  # the smaller multiplier loses some
            return _eigenvalues(mpmath.odefun(slope, 0, [1, 0, 0, 1])(2 * mpmath.pi))

    return work, _has_the_shift_multipliers(digits)


def certify(digits):
    def check(certificate):
        centres = [disc.center for disc in certificate.multipliers]
        return certificate.verdict == "proved" and _has_the_shift_multipliers(digits)(centres)

    return lambda: so.certify(SHIFT, H=SHIFT_H, poles=[-1, -2], digits=digits), check


def heyoka(digits):
    import heyoka as hy

    bits = int((digits + 5) * 3.33)

    def work():
        def number(value):
            return hy.real(str(value), bits)

        x, time = hy.make_vars("a", "b", "c", "d"), hy.time
        H = [
            2 - number("0.8") * hy.sin(2 * time) + number("5.6") * hy.cos(2 * time),
            8 * hy.sin(time) - 16 * hy.cos(time),
        ]
        outputs = [x[j] + hy.cos(time) * x[2 + j] for j in (0, 1)]
        equations = [
            (x[2 * i + j], (i + 1) * x[2 * i + j] + H[i] * outputs[j]) for i in (0, 1) for j in (0, 1)
        ]
        integrator = hy.taylor_adaptive(
            equations, np.array([number(v) for v in (1, 0, 0, 1)]), fp_type=hy.real
        )
        with mpmath.workprec(bits + 10):
            integrator.propagate_until(number(2 * mpmath.pi))
            return _eigenvalues([mpmath.mpf(str(value)) for value in integrator.state])

    hy.llvm_state.clear_memcache()
    if hasattr(hy.llvm_state, "set_diskcache_enabled"):
        hy.llvm_state.set_diskcache_enabled(False)
    return work, _has_the_shift_multipliers(digits)


def _is_the_ltv_gain(values):
    return np.allclose(values, [-0.042651722761532784, 0.26328031082879472], rtol=1e-12)


def to_numpy(count):
    function, times = so.observer(LTV, [-1, -2], method="ackermann").to_numpy(), np.linspace(1, 14, count)
    return lambda: function(times), lambda values: _is_the_ltv_gain(values[0, :, 0])


def lambdify(count):
    gain = so.observer(LTV, [-1, -2], method="ackermann").gain
    function, times = sp.lambdify(t, list(sp.simplify(gain)), "numpy"), np.linspace(1, 14, count)
    return lambda: function(times), lambda values: _is_the_ltv_gain([row[0] for row in values])


def direct(period, solver="direct"):
    plant, poles = random_discrete(0, 10, 3, period), [sp.Rational(j, 20) for j in range(1, 11)]

    def check(gain):
        return so.certify(plant, L=gain, poles=poles, rtol=1e-30).verdict == "proved"

    return lambda: so.observer(plant, poles, solver=solver).gain, check


def cg(period):
    return direct(period, "cg")


def _is_proved(certificate):
    return certificate.verdict == "proved"


def certify_states(n):
    return so.state_feedback(chain(n), list(range(-n, 0)), method="ackermann").certify, _is_proved


def certify_periods(turns):
    """The loop of the shift, over several of its periods."""
    loop = so.System(SHIFT_LOOP, period=2 * turns * sp.pi)
    return lambda: so.certify(loop, poles=[-1, -2]), _is_proved


def certify_steps(period):
    return so.observer(
        random_discrete(0, 10, 3, period), [sp.Rational(j, 20) for j in range(1, 11)]
    ).certify, _is_proved


def adaptive(end):
    observer, times = so.adaptive_observer(CIRCUIT), np.linspace(0, end, 10 * end + 1)

    def check(response):
        return np.abs(response.errors[:, 100:]).max() < 1e-6

    return lambda: so.simulate(observer, times, "4cos(2t)*sin(t/5)", CIRCUIT_X0), check
