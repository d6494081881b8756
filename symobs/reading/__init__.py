"""From what users type or save to exact numbers and matrices."""
