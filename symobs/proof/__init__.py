"""Claims, and every verdict on them."""
