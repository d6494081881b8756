"""The table of methods. The public functions, `auto`, problem files and the refusals all read it."""

from dataclasses import replace

from symobs.design.methods import options
from symobs.design.methods.ackermann import ackermann
from symobs.design.methods.discrete.ackermann_steps import discrete_ackermann
from symobs.design.methods.discrete.robust import robust
from symobs.design.methods.discrete.sylvester import sylvester
from symobs.design.methods.method import Aim, FixedModes, Method, Need, Option
from symobs.design.methods.modulated import modulated
from symobs.design.methods.riccati.optimal_gain import least_effort, optimal
from symobs.design.methods.scheduled.scheduled_gain import scheduled
from symobs.design.methods.shift.shift_gain import shift
from symobs.design.methods.sylvester.sylvester_gain import continuous_sylvester
from symobs.design.methods.tame.tame_gain import harmonic, tame
from symobs.design.methods.weighted import weighted

_ACKERMANN = Method("ackermann", ackermann, None, shared_options=("interval", "decay"))
_WEIGHTED = Method(
    "weighted",
    weighted,
    "observer",
    aims=(Aim.POLES, Aim.DECAY),
    needs=(Need.REPEATING,),
    fixed_modes=FixedModes.KEPT,
)
_WEIGHTS = {
    "Q": options.STATE_WEIGHT,
    "R": options.CHANNEL_WEIGHT,
    "N": options.CROSS_TERM,
    "tol": options.COST_SHARE,
}
_KALMAN = Method(
    "kalman",
    optimal,
    None,
    discrete=None,
    aims=(Aim.COST,),
    needs=(Need.NUMBERS, Need.BOUNDS),
    options={**_WEIGHTS, "P0": options.STATE_WEIGHT},
    shared_options=("interval",),
)

METHODS = (
    _ACKERMANN,
    replace(_ACKERMANN, build=discrete_ackermann, discrete=True, fixed_modes=FixedModes.TAKEN),
    Method(
        "shift",
        shift,
        "observer",
        needs=(Need.REPEATING,),
        options={"modes": options.MODES, "channels": options.CHANNELS},
        shared_options=(),
        fixed_modes=FixedModes.KEPT,
    ),
    _WEIGHTED,
    replace(_WEIGHTED, name="gramian"),
    Method("modulated", modulated, "observer", needs=(Need.PERIOD,)),
    Method("sylvester", continuous_sylvester, "observer", needs=(Need.REPEATING,)),
    Method(
        "harmonic",
        harmonic,
        "observer",
        needs=(Need.PERIOD, Need.NUMBERS),
        options={"harmonics": options.HARMONICS},
        fixed_modes=FixedModes.EITHER,
    ),
    Method(
        "sylvester",
        sylvester,
        "observer",
        discrete=True,
        needs=(Need.REPEATING,),
        options={
            "F": options.TARGET,
            "G": options.FREE_GAIN,
            "solver": options.word("direct", "cg"),
            "tol": options.RESIDUAL,
            "X0": options.FIRST_ITERATE,
        },
        fixed_modes=FixedModes.TAKEN,
    ),
    Method(
        "robust",
        robust,
        "observer",
        discrete=True,
        needs=(Need.REPEATING, Need.NUMBERS),
        options={
            "weight": options.WEIGHT,
            "starts": options.whole_number(1),
            "seed": options.whole_number(0),
            "F": options.TARGET,
        },
        fixed_modes=FixedModes.TAKEN,
    ),
    Method(
        "tame",
        tame,
        "observer",
        discrete=None,
        needs=(Need.REPEATING, Need.NUMBERS),
        options={"harmonics": options.HARMONICS, "pattern": options.PATTERN, "constant": options.SWITCH},
        fixed_modes=FixedModes.TAKEN,
    ),
    Method(
        "riccati",
        least_effort,
        None,
        discrete=None,
        aims=(Aim.DECAY,),
        needs=(Need.NUMBERS, Need.BOUNDS),
        shared_options=("interval", "decay"),
    ),
    _KALMAN,
    replace(_KALMAN, name="lqr", options={**_WEIGHTS, "Qf": options.STATE_WEIGHT}),
    Method(
        "scheduled",
        scheduled,
        None,
        discrete=None,
        aims=(Aim.DECAY, Aim.COST),
        options={"over": Option(), "unknown": Option(), **{x: _WEIGHTS[x] for x in ("Q", "R", "tol")}},
    ),
)


def methods_for(*, discrete: bool) -> dict[str, Method]:
    return {method.name: method for method in METHODS if method.discrete in (None, discrete)}
