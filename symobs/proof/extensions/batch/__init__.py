"""The part "batch": many steps at once on limbs, and the bounds on transients and boxes that rest on it."""
