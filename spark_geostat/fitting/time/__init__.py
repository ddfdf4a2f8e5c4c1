"""Fitting in space and time: the empirical variogram, the automatic model, and each step's scale."""
