"""Immutable variogram and Markov-chain models."""
