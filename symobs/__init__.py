"""Closed-form observer and state-feedback gains for time-varying linear systems, with proofs.

The names in `__all__` are the public interface. Each loads its module when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from symobs.errors import DesignError, LimitError, ModelError, ModelWarning, PoorGainWarning, SymobsError

if TYPE_CHECKING:
    from symobs.analysis.exact.boundary import boundary
    from symobs.analysis.exact.canonical import canonical
    from symobs.analysis.exact.stable_region import stable_for
    from symobs.analysis.exact.transition import transition
    from symobs.analysis.floquet.floquet import floquet
    from symobs.analysis.frequency import FrequencyResponse, frequency_response
    from symobs.analysis.gains.quality import Quality
    from symobs.analysis.hold import discretize
    from symobs.analysis.lifting import lift
    from symobs.analysis.lyapunov import lyapunov
    from symobs.analysis.norms import norm
    from symobs.analysis.structure.observability import controllability, observability
    from symobs.analysis.transmission_zeros import zeros
    from symobs.design.adaptive_observer import AdaptiveObserver, adaptive_observer
    from symobs.design.assessment import quality
    from symobs.design.controllers import Controller, controller, feedback
    from symobs.design.design import Design
    from symobs.design.placement import kalman, lqr, observer, state_feedback
    from symobs.design.servo import servo
    from symobs.formulas.formula import Formula
    from symobs.formulas.nodes import Definition
    from symobs.problems import Problem, load
    from symobs.proof.certificate import Certificate
    from symobs.proof.certify import certify
    from symobs.simulation.plots import plot_gain, plot_multipliers
    from symobs.simulation.replay import estimate
    from symobs.simulation.response import Response
    from symobs.simulation.run import simulate
    from symobs.simulation.sweeps import Sweep, sweep
    from symobs.systems.continuous import System
    from symobs.systems.descriptor import DescriptorSystem
    from symobs.systems.discrete import DiscreteSystem
    from symobs.systems.linearization.linearize import linearize

__version__ = "0.2.0"

__all__ = [
    "AdaptiveObserver",
    "Certificate",
    "Controller",
    "Definition",
    "DescriptorSystem",
    "Design",
    "DesignError",
    "DiscreteSystem",
    "Formula",
    "FrequencyResponse",
    "LimitError",
    "ModelError",
    "ModelWarning",
    "PoorGainWarning",
    "Problem",
    "Quality",
    "Response",
    "Sweep",
    "SymobsError",
    "System",
    "adaptive_observer",
    "boundary",
    "canonical",
    "certify",
    "controllability",
    "controller",
    "discretize",
    "estimate",
    "feedback",
    "floquet",
    "frequency_response",
    "kalman",
    "lift",
    "linearize",
    "load",
    "lqr",
    "lyapunov",
    "norm",
    "observability",
    "observer",
    "plot_gain",
    "plot_multipliers",
    "quality",
    "servo",
    "simulate",
    "stable_for",
    "state_feedback",
    "sweep",
    "transition",
    "zeros",
]

_HOMES = {
    "proof.certificate": "Certificate",
    "proof.certify": "certify",
    "design.adaptive_observer": "AdaptiveObserver adaptive_observer",
    "design.controllers": "Controller controller feedback",
    "design.servo": "servo",
    "design.design": "Design",
    "design.placement": "kalman lqr observer state_feedback",
    "design.assessment": "quality",
    "analysis.gains.quality": "Quality",
    "formulas.formula": "Formula",
    "formulas.nodes": "Definition",
    "systems.continuous": "System",
    "systems.descriptor": "DescriptorSystem",
    "systems.discrete": "DiscreteSystem",
    "systems.linearization.linearize": "linearize",
    "analysis.floquet.floquet": "floquet",
    "problems": "Problem load",
    "simulation.plots": "plot_gain plot_multipliers",
    "simulation.replay": "estimate",
    "simulation.response": "Response",
    "simulation.run": "simulate",
    "simulation.sweeps": "Sweep sweep",
    "analysis.structure.observability": "controllability observability",
    "analysis.frequency": "FrequencyResponse frequency_response",
    "analysis.exact.boundary": "boundary",
    "analysis.exact.canonical": "canonical",
    "analysis.exact.stable_region": "stable_for",
    "analysis.exact.transition": "transition",
    "analysis.hold": "discretize",
    "analysis.lifting": "lift",
    "analysis.lyapunov": "lyapunov",
    "analysis.norms": "norm",
    "analysis.transmission_zeros": "zeros",
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            globals()[name] = getattr(import_module(f"symobs.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'symobs' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
