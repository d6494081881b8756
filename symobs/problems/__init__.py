"""Problem files."""

from symobs.problems.problem import Problem, load

__all__ = ["Problem", "load"]
