"""The automatic choice of a variogram, a trend and a local variance."""
