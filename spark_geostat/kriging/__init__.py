"""Kriging, thin-plate splines and inverse distance weighting, and their validation."""
