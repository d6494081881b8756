"""The harmonic gain."""
