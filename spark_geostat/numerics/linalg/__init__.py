"""Large symmetric systems: by Cholesky on one machine, by block inversion on Spark."""
