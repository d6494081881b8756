"""Kalman and LQ gains, and those for a rate of decay."""
