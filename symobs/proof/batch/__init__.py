"""A trusted extension: the fast integrator on limbs, and the bounds on transients and boxes."""
