"""Observers for continuous periodic plants that work mode by mode, in Floquet coordinates."""
