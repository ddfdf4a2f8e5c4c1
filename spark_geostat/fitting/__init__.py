"""Empirical variograms, and the fitting of models."""
