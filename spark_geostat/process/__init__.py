"""What is assumed of the values: variogram, transform, mean, local scale and error."""
