"""Uniform access to local paths and URIs, and outputs that appear whole or not at all."""
