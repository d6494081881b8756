"""The harmonic gain is the tame search among series of a fixed length."""

from symobs.design.methods.tame.tame_gain import harmonic

__all__ = ["harmonic"]
