"""Expressions as LaTeX, numpy functions, and source files in Python, C and MATLAB."""
