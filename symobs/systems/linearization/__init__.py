"""The linear plant along a trajectory of a nonlinear model."""
