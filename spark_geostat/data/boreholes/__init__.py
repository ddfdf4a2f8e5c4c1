"""Borehole logs and surveys, turned into samples at points."""
