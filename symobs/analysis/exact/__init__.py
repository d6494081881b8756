"""Answers in closed form or as series: transition matrices, exponents, canonical forms, regions."""
