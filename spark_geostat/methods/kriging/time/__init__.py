"""Kriging in space and time from all samples of a station network."""
