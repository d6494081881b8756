"""Files of samples, and series fitted to them."""
