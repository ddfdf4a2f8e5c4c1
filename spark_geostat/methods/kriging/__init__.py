"""Estimators of measured values: kriging, the thin-plate spline and inverse distance weighting."""
