"""Sylvester and robust designs for discrete periodic plants."""
