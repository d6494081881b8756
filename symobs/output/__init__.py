"""LaTeX, numpy, C, MATLAB and python-control."""
