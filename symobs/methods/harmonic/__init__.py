"""A gain with few harmonics for any poles, by path following and refinement in high precision."""
