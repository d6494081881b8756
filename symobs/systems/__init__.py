"""The kinds of plant, their loops and laws, and exact matrices that vary with time."""
