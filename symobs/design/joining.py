"""The law of a controller, from those of its two designs."""

from dataclasses import replace

from symobs.algebra import linear
from symobs.algebra.field import FunctionField
from symobs.algebra.tidy import tidy_matrix
from symobs.algebra.zeros import Span, real_poles
from symobs.errors import DesignError
from symobs.reading.matrices import exact
from symobs.systems.linear import Linear, terms_of
from symobs.systems.pair import Coefficient
from symobs.systems.varying import Varying


def joined_law(observer: Linear, K: Coefficient, span: Span, feedforward: bool) -> Linear:
    """The observer's equations, with one for u."""
    matrices, equations = {"K": Varying.of(K), **observer.matrices}, dict(observer.equations)
    sizes, v = {**observer.sizes, "v": observer.sizes["u"]}, "v " if feedforward else ""
    estimate = {"xhat": equations.pop("xhat")} if "xhat" in equations else {}
    if "N_u" in matrices:  # u = v - K (rest + N_u u)
        matrices["W"] = Varying.of(_resolvent(K, matrices["N_u"].formula, span))
        sizes |= {"rest": sizes["xhat"], "demand": sizes["u"]}
        first = {
            "rest": tuple(term for term in estimate["xhat"] if term.signal != "u"),
            "demand": terms_of(f"{v}- K rest", matrices),
            "u": terms_of("W demand", matrices),
            "xhat": terms_of("rest + N_u u", matrices),
        }
    else:
        first = estimate | {"u": terms_of(f"{v}- K xhat", matrices)}
    return replace(
        observer,
        title="Controller",
        matrices=matrices,
        sizes=sizes,
        equations=first | equations,
        inputs=("y", "v") if feedforward else ("y",),
        outputs=("u",),
        gain=None,
        notes=(),
    )


def _resolvent(K: Coefficient, N_u: Coefficient, span: Span) -> Coefficient:
    """(I + K N_u)^-1."""
    if isinstance(K, tuple):
        return tuple(_resolvent(*steps, span) for steps in zip(K, N_u, strict=True))
    field = FunctionField(exact(K), N_u)
    loop = field.identity(K.rows) + field.matrix(exact(K)) @ field.matrix(N_u)
    if linear.determinant(loop).is_zero() or real_poles(linear.inverse(loop).flat, span).found:
        raise DesignError(
            "Through D, u reaches its own estimate at once, and cannot always be solved for; use the "
            "full-order observer."
        )
    return tidy_matrix(linear.inverse(loop))
