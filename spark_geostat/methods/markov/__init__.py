"""Lithology by spatial Markov chains."""
