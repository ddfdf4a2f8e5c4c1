"""Readers of rasters and other grids."""
