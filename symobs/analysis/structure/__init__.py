"""Observability, controllability and fixed modes."""
