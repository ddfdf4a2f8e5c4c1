"""Fitting in space and time: the variogram, the automatic model and the steps' scales."""
