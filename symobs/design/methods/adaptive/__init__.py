"""Adaptive observers for descriptor plants."""
