"""Guesses for the kernel to check. A wrong one costs only time."""
