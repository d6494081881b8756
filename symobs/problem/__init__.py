"""Problem files."""

from symobs.problem.problem import Problem, load

__all__ = ["Problem", "load"]
