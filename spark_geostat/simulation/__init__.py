"""Sequential Gaussian simulation."""
