"""The methods of design, and the registry that lists them."""
