"""The one door to storage: paths and URIs alike, and outputs that appear whole."""
