"""Kriging from all samples by conjugate gradients, in about linear time."""
