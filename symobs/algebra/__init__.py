"""Exact arithmetic on functions of time."""
