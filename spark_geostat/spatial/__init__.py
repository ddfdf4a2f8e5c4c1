"""Immutable spatial values: coordinate spaces, samples, targets and fields."""
