"""Adaptive observers for descriptor systems E x' = A x + B u + F theta, y = C x."""
