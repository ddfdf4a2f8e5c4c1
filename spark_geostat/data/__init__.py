"""Samples, targets, grids and the spaces that they lie in."""
